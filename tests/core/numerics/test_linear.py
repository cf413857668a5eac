import numpy as np
import pytest
from numpy.testing import assert_allclose

from nestedcohort.core.numerics.linear import full_rank, independent_columns


@pytest.mark.parametrize("seed", range(10))
def test_an_aliased_column_is_found_behind_nearly_collinear_ones(seed):
    rng = np.random.default_rng(seed)
    group, year = rng.integers(2, size=50), rng.normal(2000, 1, 50)
    x = np.column_stack([np.ones(50), group, group * year, group * (year - 2000), year])
    assert independent_columns(x.T @ x).tolist() == [True, True, True, False, True]
    basis = full_rank(x)
    assert_allclose(basis.T @ basis / 50, np.eye(4), atol=1e-6)
    assert (basis[:, 0] == 1).all()
