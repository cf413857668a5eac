"""A column that a file stores as codes with labels serves as either."""

import pandas as pd
import pyreadstat
import pytest

import nestedcohort as nested
from tests.support import cohort


@pytest.fixture
def labelled(tmp_path):
    def read(column, codes, labels):
        data = cohort()[["time", "x", "case", "cause"]].assign(**{column: codes})
        path = tmp_path / "study.dta"
        pyreadstat.write_dta(data, path, variable_value_labels={column: labels})
        return nested.read_data(path)

    return read


@pytest.mark.parametrize("shift", [0, 1])
@pytest.mark.parametrize("status", ["s", "s == {event}", "s %in% c({event})", "s == 'Dead'"])
def test_a_labelled_status(labelled, shift, status):
    data = labelled("s", cohort().case + shift, {shift: "Living", shift + 1: "Dead"})
    fit = nested.coxph(f"Surv(time, {status.format(event=shift + 1)}) ~ x", "s", data[1:])
    expected = nested.coxph("Surv(time, case) ~ x", "case", cohort()[1:])
    pd.testing.assert_frame_equal(fit.tidy(), expected.tidy())


def test_a_labelled_covariate_is_a_factor(labelled):
    data = labelled("sex", 1 + cohort().index % 2, {1: "Male", 2: "Female"})
    assert list(nested.coxph("Surv(time, case) ~ sex", "1", data).coef.index) == ["sexFemale"]


def test_a_status_whose_higher_code_is_survival_is_refused(labelled):
    data = labelled("s", 2 - cohort().case, {1: "Dead", 2: "Alive"})
    with pytest.raises(nested.DataError, match='Name the event: s == "Dead"'):
        nested.coxph("Surv(time, s) ~ x", "s", data)


def test_labelled_causes_are_censored_at_code_zero_and_never_by_guess(labelled):
    def causes(data, **options):
        fit = nested.cuminc("Surv(time, s) ~ 1", "1", data, verbose=False, **options)
        return fit.tidy(5).cause.tolist()

    assert causes(labelled("s", cohort().cause, {0: "none", 1: "a", 2: "b"})) == ["a", "b"]
    data = labelled("s", 3 - cohort().cause, {1: "b", 2: "a", 3: "none"})
    assert causes(data, censored=3) == causes(data, censored="none") == ["b", "a"]
    with pytest.raises(nested.DataError, match="which of them means censoring"):
        causes(data)
