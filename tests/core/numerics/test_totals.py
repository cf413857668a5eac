import numpy as np
from numpy.testing import assert_allclose

from nestedcohort.core.numerics.totals import Quotients
from tests.support import derivative


def test_the_influence_on_ratios_of_totals_is_their_derivative():
    rng = np.random.default_rng(0)
    weights, rows = rng.uniform(1, 5, 12), np.array([1, 4, 5, 9, 10])
    for denominators in (1.0, rng.uniform(1, 3, 5)):
        part = Quotients(rows, rng.normal(size=(2, 5)), denominators)
        influence = [part.influence(weights, row) for row in range(len(part.numerators))]
    assert_allclose(np.transpose(influence), derivative(part.values, weights), atol=1e-9)
