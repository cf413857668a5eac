import os

import pytest

import nestedcohort as nested
from tests import support


@pytest.fixture
def cohort():
    return support.cohort()


@pytest.fixture(scope="session")
def nwtco():
    return nested.load_nwtco()


@pytest.fixture(scope="session")
def mgus2():
    return nested.load_mgus2()


@pytest.fixture(scope="session")
def zinc():
    """The real zinc data, which the tests never download."""
    if not os.environ.get("NESTEDCOHORT_ZINC"):
        reason = "the zinc data cannot be bundled: point NESTEDCOHORT_ZINC at zinc.RData"
        if os.environ.get("NESTEDCOHORT_REQUIRE_ZINC"):
            pytest.fail(reason)
        pytest.skip(reason)
    return nested.load_zinc()
