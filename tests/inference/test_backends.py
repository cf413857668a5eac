import joblib
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from nestedcohort.inference.bootstrap import resample
from tests.support import ANALYSES, numbers

# From Python 3.12, forking warns if any earlier test has left a thread.
pytestmark = pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")


@pytest.mark.parametrize("backend", ["multiprocessing", "threading", "sequential"])
def test_a_seed_gives_one_answer_on_every_backend(cohort, backend):
    fit = ANALYSES["coxph"]("case*site + age", cohort)
    with joblib.parallel_config(backend=backend, n_jobs=2):
        resampled = fit.bootstrap(6, seed=1, verbose=False)
    assert_allclose(numbers(resampled), numbers(fit.bootstrap(6, seed=1, verbose=False)), 1e-12)


def test_multiprocessing_takes_a_local_function():
    def replicate(rng):
        return rng.normal(size=2)

    with joblib.parallel_config(backend="multiprocessing"):
        spread = resample(replicate, 6, seed=1, n_jobs=2, verbose=False)
    assert_array_equal(spread.draws, resample(replicate, 6, seed=1, n_jobs=1, verbose=False).draws)
