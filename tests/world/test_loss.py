"""Walls and shadowing, against linear algebra and the normal distribution."""

import math
from itertools import combinations, pairwise, product

import numpy as np
import pytest
from scipy.stats import kstest

from sdrrelay.world.loss import PathLoss
from sdrrelay.world.walls import Wall, wall_loss_db


def solved_loss_db(walls, here_m, there_m):
    """For paths that touch no wall's end."""
    total_db = 0.0
    for from_m, to_m, loss_db in walls:
        directions = np.c_[np.subtract(there_m, here_m), np.subtract(from_m, to_m)]
        if abs(np.linalg.det(directions)) > 1e-9:
            shares = np.linalg.solve(directions, np.subtract(from_m, here_m))
            total_db += loss_db * all((shares > 0) & (shares < 1))
    return total_db


def test_random_paths_pay_for_the_walls_that_they_cross():
    rng = np.random.default_rng(1)
    ends_m = rng.uniform(-20, 20, (212, 2, 2)).tolist()
    walls = [Wall(tuple(a), tuple(b), 2.0**k) for k, (a, b) in enumerate(ends_m[:12])]
    losses_db = [wall_loss_db(walls, *path) for path in ends_m[12:]]
    assert losses_db == [solved_loss_db(walls, *path) for path in ends_m[12:]]
    assert len(set(losses_db)) > 50


def test_a_path_through_ends_and_joints_takes_its_easier_side():
    """On a small grid most paths touch something. The walls' ends avoid the paths' own ends."""
    corners = [(1, 1), (3, 1), (3, 3), (1, 3), (1, 1), (3, 3), (5, 3), (5, 5)]
    walls = [Wall(a, b, 2.0**k) for k, (a, b) in enumerate(pairwise(corners))]
    places = [place for place in product((0, 2, 4, 6), repeat=2) if place != (2, 2)]
    for here_m, there_m in combinations(places, 2):
        aside_m = 1e-4 * np.array([here_m[1] - there_m[1], there_m[0] - here_m[0]])
        sides_db = [solved_loss_db(walls, here_m + m, there_m + m) for m in (aside_m, -aside_m)]
        assert wall_loss_db(walls, here_m, there_m) == min(sides_db)
        assert wall_loss_db(walls, there_m, here_m) == min(sides_db)


@pytest.mark.parametrize("angle", [0.0, 0.3, math.pi / 2, 2.0])
@pytest.mark.parametrize(
    ("here", "there", "loss_db"),
    [
        ((0, 1), (2, 1), 7),  # through the joint
        ((0, 2), (2, 2), 0),  # past the free end
        ((1, 0.5), (2, 0.5), 0),  # from a node on the wall
        ((1, 0.5), (0, 0.5), 0),
        ((1, -1), (1, 3), 0),  # along the wall
        ((0.999, 0.5), (1.001, 0.5), 7),
        ((0, 0.5), (0, 0.5), 0),
    ],
)
def test_touching_does_not_depend_on_rounding(angle, here, there, loss_db):
    def turned(x, y):
        place = complex(x, y) * np.exp(1j * angle) + (1000.1 + 0.7j)
        return float(place.real), float(place.imag)

    walls = [Wall(turned(1, 0), turned(1, 1), 7), Wall(turned(1, 2), turned(1, 1), 7)]
    assert wall_loss_db(walls, turned(*here), turned(*there)) == loss_db


def test_shadowing_is_normal_and_independent_between_links_and_seeds():
    def shadows_db(seed, here_m):
        law = PathLoss(3.0, 60.0, shadowing_db=8.0, seed=seed)
        losses_db = [law.loss_db(here_m, (x_m, 0.0)) for x_m in range(1, 2001)]
        return losses_db - (60 + 30 * np.log10(np.hypot(np.arange(1, 2001), here_m[1])))

    first, *others = shadows_db(1, (0, 0)), shadows_db(2, (0, 0)), shadows_db(1, (0, 1))
    error = 4 / math.sqrt(len(first))
    assert abs(first.mean()) < 8 * error
    assert first.std() == pytest.approx(8, rel=error / math.sqrt(2))
    assert kstest(first / 8, "norm").pvalue > 0.001
    for other in (*others, np.roll(first, 1)):
        assert abs(np.corrcoef(first, other)[0, 1]) < error


def test_shadowing_is_reciprocal_scales_with_its_deviation_and_gives_no_gain():
    def loss_db(deviation_db, *path):
        return PathLoss(0.0, 50.0, shadowing_db=deviation_db, seed=3).loss_db(*path)

    shadow_db = loss_db(4, (0, 0.3), (-5, 2)) - 50
    assert shadow_db != 0
    assert loss_db(4, (-5.0, 2.0), (-0.0, 0.1 + 0.2)) - 50 == shadow_db
    assert loss_db(8, (0, 0.3), (-5, 2)) - 50 == pytest.approx(2 * shadow_db)
    assert loss_db(8, (1, 1), (1, 1)) == 50
    assert min(loss_db(30, (0, 0), (x_m, 0)) for x_m in range(200)) == 0
