import importlib
import shutil
from dataclasses import replace
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_one_command_redraws_every_figure_and_table_of_the_page(monkeypatch, tmp_path, capsys):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    experiments = importlib.import_module("experiments")
    brief = {"size": 32, "schedule": {"levels": 1, "iterations": 1}}
    small = {name: replace(each, **brief) for name, each in experiments.EXPERIMENTS.items()}
    monkeypatch.setattr(experiments, "EXPERIMENTS", small)
    monkeypatch.setattr(experiments, "FULL_SIZE", 32)
    page = Path(shutil.copy(ROOT / "docs" / "paper.md", tmp_path))
    before = page.read_text("utf-8")
    monkeypatch.setattr("sys.argv", ["experiments", "--out", str(tmp_path), "--page", str(page)])
    experiments.main()

    drawn, shown = (sorted(p.glob("paper-*.png")) for p in (tmp_path, ROOT / "docs" / "images"))
    assert [path.name for path in drawn] == [path.name for path in shown]
    printed, after = capsys.readouterr().out, page.read_text("utf-8")
    rows = [line for line in printed.splitlines() if "| paper, 32, 1 × 1 |" in line]
    assert len(rows) == sum(len(each.variants) for each in small.values())
    assert all(row in after and "nan" not in row for row in rows)
    assert prose(after) == prose(before)


def prose(text):
    return [line for line in text.splitlines() if not line.startswith("|")]
