"""A scan's further p-values, its categorical markers, and its correction for small samples."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.multitest import multipletests

import nestedcohort as nested
from tests.support import allowing, designs

DESIGNS = designs()
NUMBERS = ["estimate", "std_error", "conf_low", "conf_high"]
MODEL = "Surv(entry, time, case) ~ age + strata(site)"


def with_markers(data):
    rng, measured = np.random.default_rng(4), data.x.notna()
    gene = pd.Series(rng.choice(["AA", "AG", "GG"], len(data)), data.index).where(measured)
    gappy = pd.Categorical(gene.where(rng.random(len(data)) > 0.05), ["none", "GG", "AG", "AA"])
    noise = pd.Series(rng.normal(size=len(data)), data.index).where(measured)
    return data.assign(gene=gene, gappy=gappy, noise=noise)


def assert_as_fit(rows, fit, name, uncorrected=None):
    """The score test is that of the fit without `small_sample`."""
    expected = fit.tidy().tail(len(rows))
    assert list(expected.term) == [name + level for level in rows.level]
    columns = NUMBERS + ["df"] * ("df" in expected)
    assert_allclose(rows[columns], expected[columns], 1e-5)
    for column, test, own in (("p_wald", "wald", fit), ("p_value", "score", uncorrected or fit)):
        p = own.anova(test=test).tidy().set_index("term").p_value[name]
        assert_allclose(rows[column], p, 1e-4)
    assert set(rows.n) == {fit.n}


@pytest.mark.parametrize("small", [False, True])
@pytest.mark.parametrize("name", [name for name in DESIGNS if name not in ("insured", "simple")])
def test_each_marker_is_its_own_cox_fit(name, small):
    design, data = DESIGNS[name]
    data, markers = with_markers(data), ["gene", "x"]
    found = nested.scan(MODEL, design, data, markers=markers, small_sample=small, verbose=False)
    for marker, rows in found.tidy().groupby("marker"):
        fit = nested.coxph(f"{MODEL} + {marker}", design, data, small_sample=small)
        assert_as_fit(rows, fit, marker, nested.coxph(f"{MODEL} + {marker}", design, data))


def test_a_categorical_markers_gaps_leave_the_weights_and_scale_leaves_its_ratios():
    data = with_markers(DESIGNS["known"][1])
    study = nested.Study(data, "case*site", measured="x", small_sample=True)
    found = nested.scan(MODEL, study, markers=["x", "gappy"], scale=True, verbose=False)
    rows = found.tidy().query("marker == 'gappy'")
    assert list(rows.reference + rows.level) == ["GGAG", "GGAA"]
    fit, uncorrected = (
        nested.coxph(f"{MODEL} + gappy", study, missvarwarn=False, small_sample=small)
        for small in (True, False)
    )
    assert_as_fit(rows, fit, "gappy", uncorrected)
    assert "gappy: AG vs. GG" in repr(found)
    assert "2 markers" in repr(found)
    assert len(found.plot("qq").lines) == 1


def test_adjustments_count_each_marker_with_a_result_once():
    data = with_markers(DESIGNS["known"][1])
    data["one"] = data.gene.str[:0] + "A"
    data["spared"] = data.gene.mask((data.gene == "GG") & (data.case == 1), "AG")
    markers = ["noise", "one", "gene", "x", "spared", "gappy"]
    with pytest.warns(nested.FitWarning, match="2 of 6 markers"):
        found = nested.scan(MODEL, "case*site", data, markers=markers, verbose=False).tidy()
    assert list(found)[:10] == ["marker", *NUMBERS, "p_value", "q_value", "n", "nevent", "note"]
    assert list(found.note[found.p_holm.isna()]) == ["constant", "did not converge"]
    each = found.dropna(subset="p_value").drop_duplicates("marker")
    for column, method in {"p_holm": "holm", "p_bonferroni": "b", "q_value": "fdr_bh"}.items():
        assert_allclose(each[column], multipletests(each.p_value, method=method)[1])


def test_categories_in_matched_sets_are_fitted_as_by_clogit():
    rng = np.random.default_rng(1)
    sets = pd.DataFrame({"x": 0.0, "age": rng.normal(size=300), "set": np.arange(300) // 5})
    sets = with_markers(sets).assign(case=sets.index % 5 == 0)
    sets["carrier"], sets["coded"] = np.where(sets.gene == "AA", "no", "yes"), sets.gene != "AA"
    formula, markers = "case ~ age + strata(set)", ["gene", "gappy", "carrier", "coded"]
    found = nested.clogit_scan(formula, sets, markers=markers, verbose=False).tidy()
    for name in markers[:2]:
        with allowing("missing"):
            fit = nested.clogit(f"{formula} + {name}", sets)
        assert_as_fit(found[found.marker == name], fit, name)
    assert_allclose(*found.tail(2)[[*NUMBERS, "p_value", "p_wald"]].to_numpy())


def test_small_sample_gives_matched_sets_the_correction_of_least_squares():
    rng = np.random.default_rng(1)
    sets = pd.DataFrame({"x": 0.0, "age": rng.normal(size=200), "set": np.arange(200) // 5})
    # Twenty sets have one case, ten have two, and ten have one control: they count for 50.
    cases = np.repeat([1, 1, 2, 4], 50)
    sets = with_markers(sets).assign(case=sets.index % 5 < cases)
    formula, options = "case ~ age + strata(set)", {"markers": ["noise", "gene"], "verbose": False}
    plain = nested.clogit_scan(formula, sets, **options).tidy()
    found = nested.clogit_scan(formula, sets, small_sample=True, **options)
    small, df = found.tidy(), np.array([48, 47, 47])
    assert_allclose(small[["estimate", "p_value"]], plain[["estimate", "p_value"]])
    assert_allclose(small.df, df)
    half = stats.t.ppf(0.975, df) * plain.std_error * np.sqrt(50 / df)
    assert_allclose(small.conf_high, plain.estimate + half)
    wald = stats.chi2.isf(plain.p_wald, [1, 2, 2]) * df / 50
    assert_allclose(small.p_wald, stats.f.sf(wald / [1, 2, 2], [1, 2, 2], df))
    assert "small sample" in found.table().footnote
