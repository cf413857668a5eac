import io

import numpy as np
import pandas as pd
import pytest

import nestedcohort as nested
from nestedcohort import digits
from tests.support import ANALYSES


@pytest.mark.parametrize(
    ("values", "significant", "printed"),
    [  # What R's format() gives.
        ([1, 10, 100], 3, ["1", "10", "100"]),
        ([0.5, 0.25], 3, ["0.50", "0.25"]),
        ([125.47, 59.82], 3, ["125.5", "59.8"]),
        ([0.99996, 0.5], 3, ["1.0", "0.5"]),
        ([-0.0123456, 12.3456], 4, ["-0.01235", "12.34560"]),
        ([123456.7, 1], 3, ["123457", "1"]),
        ([1e-9, 0.5], 3, ["1e-09", "5e-01"]),
        ([0, -0.0], 3, ["0", "0"]),
        ([np.nan, np.inf, 1.5], 3, ["NA", "Inf", "1.5"]),
    ],
)
def test_a_column_has_rs_digits(values, significant, printed):
    assert digits.column(np.array(values), significant) == printed


def test_p_values_and_stars():
    p = np.array([0.5, 0.0999, 0.049, 0.0091, 2e-5, 1e-30, np.nan])
    assert digits.p_values(p) == [
        "0.5000",
        "0.0999",
        "0.0490",
        "0.0091",
        "2.0e-05",
        "< 2e-16",
        "NA",
    ]
    assert [star.strip() for star in digits.stars(p)] == ["", ".", "*", "**", "***", "***", ""]


def test_close_times_stay_apart():
    assert digits.times(np.array([60.00001, 60.00002])) == ["60.00001", "60.00002"]


@pytest.mark.parametrize("analyse", ANALYSES.values(), ids=ANALYSES)
def test_labels_stay_text_in_html(cohort, analyse):
    cohort["group"] = cohort.group.map({"high": "<b>", "low": "<script>&"})
    fit = analyse("case*group2", cohort.assign(group2=cohort.site + "<i>"))
    for shown in (fit, fit.summary(), fit.sampling):
        html = shown._repr_html_()
        assert "<table" in html
        assert "&lt;script&gt;&amp;" in html or "&lt;i&gt;" in html
        assert not any(tag in html for tag in ("<b>", "<i>", "<script>"))


def test_verbose_decides_what_is_printed(cohort, capsys):
    for analyse in ANALYSES.values():
        analyse("case*site", cohort)
    assert capsys.readouterr() == ("", "")
    nested.cuminc("Surv(time, cause) ~ group", "case*site", cohort, timeofinterest=6)
    titles = [line for line in capsys.readouterr().out.splitlines() if "by time 6" in line]
    assert titles == [
        f"{title} by time 6"
        for cause in (1, 2)
        for title in (
            f"Cumulative Incidence of cause {cause} for group",
            "Risk Differences vs. group=high",
        )
    ]


def test_a_label_that_the_console_cannot_show_is_escaped(cohort, monkeypatch):
    console = io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True)
    monkeypatch.setattr("sys.stdout", console)
    nested.km("Surv(time, case) ~ site", "1", cohort.replace({"site": {"north": "nör"}}))
    assert rb"n\xf6r - south" in console.buffer.getvalue()


def test_level_changes_the_intervals_and_their_labels(cohort):
    fit = ANALYSES["stdsurv"]("case*site", cohort, level=0.9)
    assert list(fit.PARtable) == ["Estimate", "StdErr", "90% PAR CI Left", "90% PAR CI Right"]
    difference, error, _, right = fit.riskdifftable.iloc[0]
    assert right == pytest.approx(difference + 1.6448536 * error)
    assert "lower .9 " in fit.coxmod.summary()
    assert list(fit.coxmod.confint()) == ["5 %", "95 %"]


def test_a_life_table_at_given_times_counts_the_events_since_the_last():
    data = pd.DataFrame({"t": [1, 2, 3, 4], "d": [1, 1, 1, 0]})
    summary = nested.km("Surv(t, d) ~ 1", "1", data, verbose=False).summary([2.5, 4])
    assert [line.split()[:4] for line in summary.splitlines()[-2:]] == [
        ["2.5", "2", "2", "0.558"],
        ["4.0", "1", "1", "0.338"],
    ]
