import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ebsdreg import EbsdMap, InputError, Phase
from ebsdreg.crystal import quaternions
from ebsdreg.crystal.colours import MODES, colour, colour_key
from ebsdreg.crystal.phase import LAUE_CLASSES, TWOFOLD_AXES, operators

PHASES = [Phase("", c, twofold=t) for c in LAUE_CLASSES for t in TWOFOLD_AXES.get(c, ("",))]
RED, GREEN, BLUE = np.eye(3) * 255


def row_of(euler, phase, **keywords):
    euler = np.reshape(euler, (1, -1, 3))
    return EbsdMap(euler, np.ones(euler.shape[:2]), [phase], (1, 1), **keywords)


def random_quaternions(seed, count=2000):
    q = np.random.default_rng(seed).normal(size=(count, 4))
    return q / np.linalg.norm(q, axis=-1, keepdims=True)


def assert_alike(a, b, share=0.98):
    """Keys without mirrors have seams, on which a table's cell falls to either side."""
    difference = np.abs(np.asarray(a, float) - b).max(-1)
    assert np.median(difference) <= 2
    assert np.mean(difference <= 8) >= share


@pytest.mark.parametrize("laue", LAUE_CLASSES)
def test_ipf_colours_are_those_of_orix(laue):
    from orix.plot import IPFColorKeyTSL
    from orix.quaternion import Orientation, symmetry
    from orix.vector import Vector3d

    names = ("Ci", "C2h", "D2h", "C4h", "D4h", "S6", "D3d", "C6h", "D6h", "Th", "Oh")
    group = getattr(symmetry, names[LAUE_CLASSES.index(laue)])
    euler = quaternions.to_euler(random_quaternions(0))
    scan = row_of(euler, Phase("", laue, twofold="z" if laue == "2/m" else ""), frame="edax")
    for axis, direction in zip("xyz", np.eye(3), strict=True):
        key = IPFColorKeyTSL(group, Vector3d(direction))
        theirs = 255 * key.orientation2color(Orientation.from_euler(euler, group))
        assert_alike(colour(scan, f"ipf-{axis}")[0], theirs)


@pytest.mark.parametrize("phase", PHASES, ids=lambda phase: phase.laue + phase.twofold)
@given(seed=st.integers(0, 1000), mode=st.sampled_from(["ipf-x", "ipf-y", "ipf-z", "v"]))
def test_symmetric_equivalents_share_a_colour(phase, seed, mode):
    q, group = random_quaternions(seed, 500), operators(phase)
    other = quaternions.multiply(q, group[np.arange(500) % len(group)])
    first, second = (row_of(quaternions.to_euler(x), phase, frame="oxford") for x in (q, other))
    assert_alike(colour(first, mode), colour(second, mode), share=0.96)


@pytest.mark.parametrize("laue", ["-3", "-3m", "6/m", "6/mmm"])
def test_a_hexagonal_crystal_has_one_colour_in_oxford_and_edax_axes(laue):
    euler = quaternions.to_euler(random_quaternions(1))
    edax = row_of(euler, Phase("", laue), frame="edax")
    phase = Phase("", laue, twofold="y" if laue == "-3m" else "")
    oxford = row_of(euler + np.radians([0, 0, 30]), phase, frame="oxford")  # x from a to a*
    assert_alike(colour(oxford), colour(edax))


@pytest.mark.parametrize("phase", PHASES, ids=lambda phase: phase.laue + phase.twofold)
def test_a_key_shows_its_labelled_directions_as_a_map_does(phase):
    picture, corners = colour_key(phase, 200)
    assert max(picture.shape[:2]) == 200
    solid = np.argwhere(picture[..., 3] == 255)
    for label, *place in corners:
        shown = picture[tuple(solid[np.linalg.norm(solid - place, axis=1).argmin()])][:3]
        digits = [
            int(digit) * (-1 if after == "\u0305" else 1)
            for digit, after in zip(label, label[1:] + " ", strict=True)
            if digit.isdigit()
        ]
        if len(digits) == 4:
            turn = np.radians(np.array([0, 120, 240]) - 30 * (phase.twofold == "y"))
            digits = [digits[:3] @ np.cos(turn), digits[:3] @ np.sin(turn), digits[3]]
        # A corner may lie on a seam, so look all around it.
        x, y, z = (digits + np.random.default_rng(0).normal(0, 0.02, (300, 3))).T
        euler = np.stack([0 * x, np.arctan2(np.hypot(x, y), z), np.arctan2(x, y)], -1)
        around = colour(row_of(euler, phase))[0].astype(int)
        assert np.abs(around - shown).max(-1).min() < 12, label


def test_the_cubic_key_is_red_at_001_green_at_101_and_blue_at_111():
    euler = np.radians([[0, 0, 0], [0, 45, 90], [0, 54.7356, 45]])
    shown = colour(row_of(euler, Phase("", "m-3m")))[0]
    np.testing.assert_allclose(shown, [RED, GREEN, BLUE], atol=6)


def test_v_is_the_vector_part_of_the_smallest_turn():
    scan = row_of(np.radians([[0, 0, 0], [120, 0, 0], [0, 20, 0]]), Phase("", "m-3m"))
    expected = 255 * np.sin(np.radians([[0, 0, 0], [0, 0, 15], [10, 0, 0]]))
    np.testing.assert_allclose(colour(scan, "v")[0], expected, atol=0.6)


@pytest.mark.parametrize("mode", MODES)
def test_missing_points_are_black_and_indexed_ones_are_not(mode):
    phases = [Phase("a", "m-3m"), Phase("b", "6/mmm")]
    picture = colour(EbsdMap(np.ones((1, 3, 3)), [[0, 1, 2]], phases, (1, 1)), mode)
    assert picture.dtype == np.uint8
    assert picture.any(-1).tolist() == [[False, True, True]]


@pytest.mark.parametrize(
    "measure",
    [
        {"quality": [[np.nan, 10, 20, 30]]},
        {"confidence": [[np.nan, 0.1, 0.2, 0.3]]},
        {"confidence": [[np.nan, 3, 2, 1]], "confidence_kind": "MAD"},
    ],
)
def test_better_points_are_brighter(measure):
    grey = colour(row_of(np.zeros((4, 3)), Phase("", "m-3m"), **measure), "quality")[0, :, 0]
    np.testing.assert_allclose(grey, [0, 0, 128, 255], atol=1)


def test_an_unknown_colouring_is_refused():
    with pytest.raises(InputError, match="ipf-z"):
        colour(row_of([0, 0, 0], Phase("", "-1")), "rainbow")


def test_colouring_does_not_start_orix():
    code = (
        "import sys; from ebsdreg.synthetic import PAIRS; from ebsdreg.crystal.colours import *;"
        "colour(PAIRS['few_grains'](size=16).moving); sys.exit('orix' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
