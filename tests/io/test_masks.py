import map_files as files
import numpy as np
import pytest

from ebsdreg import InputError, load

TRUTH = files.make_truth()
LIMIT = TRUTH.confidence[0]


@pytest.mark.parametrize(
    ("name", "limits", "passes"),
    [
        ("a.ctf", {"min_quality": 100}, TRUTH.quality >= 100),
        ("a.ctf", {"max_mad": LIMIT}, TRUTH.confidence <= LIMIT),
        ("a.ang", {"min_confidence": LIMIT}, TRUTH.confidence >= LIMIT),
    ],
)
def test_points_beyond_a_limit_are_not_indexed_and_those_at_it_are(tmp_path, name, limits, passes):
    path = files.write(tmp_path, name)
    for source in (path, load(path)):
        found = load(source, **limits)
        np.testing.assert_array_equal(found.phase.ravel(), TRUTH.phase * passes)
        assert found.read_with == limits


def test_a_map_masked_twice_records_what_reads_it_again(tmp_path):
    path = files.write(tmp_path, "a.ctf")
    twice = load(load(path, min_quality=120), min_quality=50, max_mad=0.8)
    files.assert_same(load(path, **twice.read_with), twice)


@pytest.mark.parametrize(
    ("limits", "cause"),
    [
        ({"min_confidence": 0.1}, "no confidence index.*max_mad"),
        ({"min_quality": 1e99}, "leaves no point.*runs from"),
        ({"max_mad": "1"}, "must be a number"),
        ({"max_mad": np.nan}, "must be a number"),
    ],
)
def test_a_limit_that_cannot_apply_is_refused(tmp_path, limits, cause):
    with pytest.raises(InputError, match=cause):
        load(files.write(tmp_path, "a.ctf"), **limits)
