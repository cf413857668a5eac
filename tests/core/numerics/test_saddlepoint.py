import numpy as np
import pytest
from scipy import special

from nestedcohort.core.numerics.saddlepoint import TwoPointSums, calibrated


def p_value(gap, chance, size):
    spread = np.sqrt((gap**2 * chance * (1 - chance)).sum())
    sums = TwoPointSums(gap[:, None] / spread, chance[:, None])
    return 2 * special.ndtr(-calibrated(np.array([size / spread]), lambda _: sums).item())


@pytest.mark.parametrize("size", [2.5, 4, 6])
def test_a_skewed_sums_tails_are_those_of_listing_every_outcome(size):
    rng = np.random.default_rng(1)
    gap, chance = rng.uniform(0.3, 1.5, 18), rng.uniform(0.05, 0.25, 18)
    sums, chances = np.zeros(1), np.ones(1)
    for g, c in zip(gap, chance, strict=True):
        sums = np.append(sums - g * c, sums + g * (1 - c))
        chances = np.append(chances * (1 - c), chances * c)
    assert p_value(gap, chance, size) == pytest.approx(chances[abs(sums) >= size].sum(), rel=0.15)


def test_at_the_end_of_its_range_a_sum_has_the_chance_of_its_extremes():
    assert p_value(np.ones(10), np.full(10, 0.5), 5) == pytest.approx(2 / 2**10, rel=1e-4)
    assert p_value(np.ones(10), np.full(10, 0.5), 6) == pytest.approx(1 / 2**10)
