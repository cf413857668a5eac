"""Every number that R's vignette prints comes out, to its printed digits."""

import json
import re
from pathlib import Path

import pandas as pd
import pytest

import nestedcohort as nested

PRINTED = json.loads((Path(__file__).parent / "data" / "zinc_vignette.json").read_text())
OUTCOME, SAMPLING = "Surv(futime01,ec01==1)", "ec01*basehist"


def rows(text):
    """The lines that hold results, with single spaces."""
    lines = (" ".join(line.split()) for line in str(text).splitlines())
    return [x for x in lines if re.search(r"\d\.\d", x) and not x.startswith(("Signif", "exp("))]


def test_risk_differences_and_life_tables(zinc, capsys):
    fit = nested.km(f"{OUTCOME}~znquartiles", SAMPLING, zinc, exposureofinterest="Q4")
    printed = capsys.readouterr().out
    assert printed.startswith("Risk Differences vs. znquartiles=Q4 by time 5980\n")
    assert rows(printed) == PRINTED["risk differences"]
    assert rows(fit.summary()) == PRINTED["life tables"]
    assert "308 observations deleted due to missingness" in fit.summary()


@pytest.mark.parametrize(
    ("more", "table", "wald"),
    [("", "cox", "97.5 on 10 df"), ("+cacent", "cox with calcium", "102 on 11 df")],
)
def test_cox_fits(zinc, more, table, wald):
    fit = nested.coxph(f"{OUTCOME}~sex+agepill+basehist+anyhist+zncent{more}", SAMPLING, zinc)
    # One last digit differs. NestedCohort 1.1-3 itself gives this row 0.27754496 ± 0.39269952,
    # so that p = 0.4797146.
    assert rows(fit.summary()) == [row.replace("0.47972", "0.47971") for row in PRINTED[table]]
    assert rows(fit.summary())[-1].startswith(f"Wald test = {wald}")
    assert "n=123 (308 observations deleted due to missingness)" in fit.summary()


@pytest.mark.parametrize(
    ("exposures", "reference", "table"),
    [
        ("znquartiles", "Q4", "standardized"),
        ("znquartiles+caquartiles", "Q4,Q4", "standardized with calcium"),
    ],
)
def test_standardized_survival(zinc, capsys, exposures, reference, table):
    data = zinc.assign(caquartiles=pd.qcut(zinc["cacent"], 4, labels=["Q1", "Q2", "Q3", "Q4"]))
    with pytest.warns(nested.NestedCohortWarning, match='123 of 431 .* anyhist.*"cohort"'):
        nested.stdsurv(OUTCOME, exposures, "sex+agestr+basehist+anyhist", SAMPLING, data, reference)
    assert rows(capsys.readouterr().out) == PRINTED[table]


def test_the_sampling_table(zinc):
    table = nested.coxph(f"{OUTCOME}~zncent", SAMPLING, zinc).sampling
    assert table.loc["Normal"].tolist() == ["17 / 221", "14 / 22", "31 / 243"]
    assert table.loc["CIS"].tolist() == ["0 / 0", "2 / 2", "2 / 2"]
    assert table.loc["Total"].tolist() == ["67 / 350", "56 / 81", "123 / 431"]


def standardized(zinc, exposures, reference):
    return nested.stdsurv(OUTCOME, exposures, "agestr", SAMPLING, zinc, reference, verbose=False)


def test_unlike_r_the_error_of_a_difference_is_the_same_both_ways(zinc):
    one = standardized(zinc, "znquartiles", "Q4").riskdifftable.loc["Q4 - Q1"]
    other = standardized(zinc, "znquartiles", "Q1").riskdifftable.loc["Q1 - Q4"]
    assert one["StdErr"] == pytest.approx(other["StdErr"])
    assert one["Risk Difference"] == pytest.approx(-other["Risk Difference"])


def test_unlike_r_the_rows_of_unlike_exposures_have_the_right_labels(zinc):
    one = standardized(zinc, "sex+znquartiles", "").survtable["Survival"]
    other = standardized(zinc, "znquartiles+sex", "").survtable["Survival"]
    assert list(one.index[:5]) == ["Female,Q1", "Female,Q2", "Female,Q3", "Female,Q4", "Male,Q1"]
    assert one["Male,Q2"] == pytest.approx(other["Q2,Male"])
    assert one["Female,Q4"] > one["Female,Q1"] > one["Male,Q1"]


def test_unlike_r_km_answers_for_the_time_asked(zinc, capsys):
    fit = nested.km(f"{OUTCOME}~znquartiles", SAMPLING, zinc, False, False, "Q4", 5300)
    assert "by time 5300" in capsys.readouterr().out
    assert fit.riskdiff["Risk Difference"]["Q4 - Q1"] == pytest.approx(0.915 - 0.690, abs=1e-3)


def test_contrast_uses_the_exact_delta_method(zinc):
    fit = nested.km(f"{OUTCOME}~znquartiles", SAMPLING, zinc, verbose=False)
    assert fit.contrast("Q4", "Q1", 5980).std_error.item() == pytest.approx(0.10392, abs=5e-6)
