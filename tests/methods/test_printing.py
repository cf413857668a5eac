import io
import pydoc

import numpy as np
import pandas as pd
import pytest

import nestedcohort as nested
from nestedcohort import digits
from tests.support import ANALYSES, designs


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


@pytest.mark.parametrize("analyse", ANALYSES.values(), ids=ANALYSES)
def test_a_result_prints_its_events_and_its_design(cohort, analyse):
    printed, measured = str(analyse("case*site", cohort)), cohort[cohort.sampled]
    assert f"number of events={measured.case.sum()}\n" in printed
    assert "Design: two-phase with a sampling model\n" in printed
    assert f"Flow: 600 members; {len(measured)} drawn, all measured and analysed\n" in printed


def test_the_line_on_the_design_knows_a_whole_cohort_and_a_file_of_the_sample(cohort):
    whole = nested.coxph("Surv(time, case) ~ age", "1", cohort)
    assert "Design: whole cohort\n  Flow: 600 members, all measured and analysed\n" in str(whole)
    design, data = designs()["counts"]
    assert f"600 members; {len(data)} drawn" in str(ANALYSES["coxph"](design, data))


@pytest.mark.parametrize(
    ("name", "measure"), [("km", "survival"), ("stdsurv", "survival"), ("cuminc", "risk")]
)
def test_a_title_says_what_is_subtracted_from_what(cohort, name, measure):
    fit = ANALYSES[name]("case*site", cohort, timeofinterest=6)
    line = f"(the {measure} of the first group minus that of the second)"
    assert f"by time 6<br>{line}</caption>" in fit._repr_html_()
    high, low = fit.tidy(times=6).estimate[:2]
    table = fit.riskdifftable if name == "stdsurv" else fit.riskdiff
    assert table.loc["high - low", "Risk Difference"] == pytest.approx(high - low)


def test_a_notebook_shows_the_intervals_and_a_tiny_p_is_a_bound(nwtco):
    cox = nested.coxph("Surv(edrel, rel) ~ histol", "rel*instit", nwtco)
    matched = nested.clogit("rel ~ instit + strata(age %/% 3)", nwtco)
    for fit in (cox, matched, nested.pool([cox, cox], dfcom=1e6)):
        assert "lower .95" in fit._repr_html_()
        assert "df,   p<1e-16" in str(fit)
    assert "<td>3.69</td><td>6.04</td>" in cox._repr_html_()


@pytest.mark.parametrize("analyse", ANALYSES.values(), ids=ANALYSES)
def test_help_spells_out_no_numpy_types(cohort, analyse):
    for shown in (analyse("case*site", cohort), nested.ipcw):
        assert "numpy." not in pydoc.render_doc(shown, renderer=pydoc.plaintext)


@pytest.mark.parametrize(("name", "advice"), [("method", "exact"), ("weights", "Weights")])
def test_clogit_answers_rs_arguments(cohort, name, advice):
    with pytest.raises(nested.NestedCohortError, match=f"clogit has no {name}=.*{advice}"):
        nested.clogit("case ~ age + strata(site)", cohort, **{name: "p"})
