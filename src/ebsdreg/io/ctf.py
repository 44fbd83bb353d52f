"""Oxford .ctf: text, degrees, named columns."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from ebsdreg.io import oxford, text
from ebsdreg.io.points import Points, Unreadable, declared_shape
from ebsdreg.io.symmetry import ListedPhase

_NEEDED = ("phase", "x", "y", "euler1", "euler2", "euler3")
_PHASE_LINE = re.compile(r"(?:[^;\s]+;){2}[^;\s]+\s+(?:[^;\s]+;){2}[^;\s]+")


def scans(path: Path) -> list[str]:
    """A three-dimensional file has a Z column."""
    _, first, names = _header(path)
    if "z" not in names:
        return [path.stem]
    return [f"z = {z:g}" for z in np.unique(text.read_table(path, first, [names.index("z")]))]


def read(path: Path, scan: int = 0) -> Points:
    header, first, names = _header(path)
    entries = [line.replace(":", " ").split() for _, line in header]
    values = {fields[0].lower(): text.number(fields[1]) for fields in entries if len(fields) > 1}
    shape = declared_shape(values.get("ycells"), values.get("xcells"))
    wanted = [name for name in (*_NEEDED, "bc", "mad", "z") if name in names]
    table = text.read_table(path, first, [names.index(name) for name in wanted])
    rows = None
    if "z" in wanted and table.size:
        rows = np.flatnonzero(table[-1] == np.unique(table[-1])[scan])
        table = table[:, rows]
    columns = dict(zip(wanted, table, strict=True))
    locate = text.row_locator(path, first)
    notes = oxford.tilt_notes([values.get(f"acqe{k}") for k in (1, 2, 3)])
    return Points(
        euler=_radians(table[3:6], notes),
        phase=columns["phase"],
        phases=_phases(header),
        x=columns["x"],
        y=columns["y"],
        shape=shape,
        step=(values.get("ystep"), values.get("xstep")),
        frame="oxford",
        quality=columns.get("bc"),
        confidence=columns.get("mad"),
        confidence_kind="MAD",
        locate=lambda index: locate(index if rows is None else int(rows[index])),
        notes=notes,
    )


def _header(path: Path) -> tuple[list[tuple[int, str]], int, list[str]]:
    """The header's lines, the number of the line after them, and the names of the columns."""
    header: list[tuple[int, str]] = []
    for count, line in text.lines(path):
        names = line.lower().split()
        if "phase" in names and len(set(names) & set(_NEEDED)) > 3:
            if missing := [name.title() for name in _NEEDED if name not in names]:
                raise Unreadable(f"line {count} names no column {missing[0]}. Export the map again")
            if "\t" in line:  # the names of extra columns may have spaces
                names = [n for field in line.lower().split("\t") for n in _names(field)]
            return header, count + 1, names
        header.append((count, line))
        if len(header) > 2000:
            break
    raise Unreadable(
        "it has no line that names the columns (Phase X Y … Euler1 Euler2 Euler3), so it is no "
        ".ctf file or is cut short. Export the map again"
    )


def _names(field: str) -> list[str]:
    words = field.split()
    return words if set(words) & set(_NEEDED[3:]) else ["_".join(words)] * bool(words)


def _phases(header: list[tuple[int, str]]) -> dict[int, ListedPhase]:
    start = next((k for k, (_, s) in enumerate(header) if re.match(r"(?i)phases\b", s)), None)
    listed = header if start is None else header[start + 1 :]
    phases: dict[int, ListedPhase] = {}
    for count, line in listed:
        if lattice := _PHASE_LINE.match(line):
            rest = line[lattice.end() :]
            if "\t" in rest:
                fields = [field.strip() for field in rest.split("\t")[1:]]
            else:  # an editor has turned the tabs into spaces
                spaced = re.match(r"(.*?)\s(\d+)\s+(\d+)(?!\S)", rest)
                fields = [field.strip() for field in spaced.groups()] if spaced else [rest.strip()]
            name, laue, group = [*fields, "", "", ""][:3]
            constants = [text.number(value) for value in re.split(r"[;\s]+", lattice[0])]
            phase = oxford.listed_phase(name, text.number(laue), text.number(group), constants)
        elif start is not None and line.count("\t") >= 3:
            name, laue, group = [*line.split("\t")[2:], ""][:3]
            phase = oxford.listed_phase(name.strip(), text.number(laue), text.number(group), [])
        elif start is not None and ";" in line:  # damaged, but it keeps its number
            phase = oxford.listed_phase("", None, None, [])
        else:
            continue
        phase.where = f"line {count}"
        phases[len(phases) + 1] = phase
    return phases


def _radians(angles: np.ndarray, notes: list[str]) -> np.ndarray:
    euler = angles.T.astype(np.float32, order="C")
    largest = angles.max(axis=1, initial=0)
    if (
        len(euler) > 50
        and 5.5 < largest[0] < 6.29
        and 0.7 < largest[1] < 3.15
        and largest[2] < 6.29
    ):
        notes.append("its angles end at 2π, so they were read as radians, not as degrees")
        return euler
    return np.radians(euler, out=euler)
