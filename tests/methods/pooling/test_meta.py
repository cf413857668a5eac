import json
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import nestedcohort as nested
from nestedcohort.errors import collecting
from nestedcohort.inference.estimates import Estimates
from nestedcohort.inference.keys import Keys
from nestedcohort.inference.sources import Model
from nestedcohort.inference.values import Values
from tests.support import cohort, heard

R = json.loads((Path(__file__).parents[1] / "data" / "meta_from_r.json").read_text())
COLUMNS = [
    "estimate",
    "std_error",
    "p_value",
    "conf_low",
    "conf_high",
    "tau2",
    "i2",
    "q",
    "p_heterogeneity",
]
SURV = "Surv(time, case)"
CENTRES = {f"C{k}": nested.Study(cohort(seed=k), "case*site", measured="x") for k in (1, 2, 3)}


def in_each(analysis):
    return {name: analysis(study) for name, study in CENTRES.items()}


def cox(terms):
    return in_each(lambda study: nested.coxph(f"{SURV} ~ {terms}", study))


@pytest.mark.parametrize("case", R)
def test_it_equals_metafor(case):
    studies = {
        k: Estimates(
            Values.of(np.r_[y], Model.of(np.array([[v]])), 0.95, null=0), Keys.derived("y")
        )
        for k, (y, v) in enumerate(zip(case["y"], case["v"], strict=True))
    }
    for (method, small), right in zip(
        product(["reml", "dl", "fixed"], [False, True]), case["fits"], strict=True
    ):
        found = nested.meta(studies, method=method, small_sample=small).tidy()
        assert_allclose(found[COLUMNS].iloc[0], right, rtol=1e-6, atol=1e-8)


def test_every_key_that_two_studies_have_is_combined():
    fits = cox("x + age")
    fits["C3"] = fits["C3"].update(". ~ site + x")
    found = nested.meta(fits)
    assert found.tidy().set_index("term").studies.to_dict() == {"x": 3, "age": 2}
    assert found.n == sum(fit.n for fit in fits.values())
    ratios = nested.meta({name: np.exp(fit.estimates()) for name, fit in fits.items()})
    assert_allclose(ratios.tidy().conf_low, found.tidy(exponentiate=True).conf_low)
    assert "own units" in heard(ratios.tidy, exponentiate=True)


def test_risks_are_combined_on_the_scale_of_their_intervals():
    curves = in_each(lambda study: nested.km(f"{SURV} ~ site", study, verbose=False))
    found = nested.meta({k: x.estimates(5) for k, x in curves.items()}, method="fixed").tidy()
    s, error = np.array([x.tidy(5)[["estimate", "std_error"]] for x in curves.values()]).T
    weights = (s * np.log(s) / error) ** 2
    assert_allclose(np.log(-np.log(found.estimate)), np.average(np.log(-np.log(s)), 1, weights))
    assert found.p_value.isna().all()
    different = {"a": curves["C1"].estimates(5), "b": curves["C2"].estimates(6)}
    assert "Survival at 5" in heard(nested.meta, different)


def test_scans_combine_their_score_tests():
    scans = in_each(lambda s: nested.scan(f"{SURV} ~ 1", s, markers=["x", "age"], verbose=False))
    tables = [scan.tidy() for scan in scans.values()]
    z = np.array([stats.norm.isf(x.p_value / 2) * np.sign(x.estimate) for x in tables])
    events = np.array([x.nevent for x in tables])
    right = 2 * stats.norm.sf(abs((z * events**0.5).sum(axis=0)) / events.sum(axis=0) ** 0.5)
    assert_allclose(nested.meta(scans, method="fixed").tidy().p_value, right, rtol=1e-6)
    assert (nested.meta(scans).tidy().p_value >= right * (1 - 1e-6)).all()
    scans["C3"] = nested.scan(
        f"{SURV} ~ 1", CENTRES["C3"], markers=["x"], scale=True, verbose=False
    )
    assert "per standard deviation" in heard(nested.meta, scans)


def test_the_table_and_the_forest_show_each_study_its_weight_and_the_diamond():
    found = nested.meta(fits := cox("x + age"), method="fixed")
    table = found.table(terms="x")
    precision = np.array([fit.tidy().std_error[0] ** -2 for fit in fits.values()])
    assert table.index.get_level_values("Study").tolist() == [*fits, "Overall"]
    assert_allclose(
        table["Weight, %"].astype(float)[:3], 100 * precision / precision.sum(), atol=0.05
    )
    assert table.iloc[0, 2] == fits["C1"].table().iloc[0, 2]
    (diamond,), row = found.plot(terms="x").patches, found.tidy(exponentiate=True).iloc[0]
    assert_allclose(
        diamond.get_xy()[:3, 0], row[["conf_low", "estimate", "conf_high"]].astype(float)
    )
    assert nested.table({"All": found}).iloc[0, 0] == table.iloc[-1, 2]


def test_subgroups_are_studies_and_print_their_corrected_test():
    fit = cox("x + age")["C1"]
    subgroups = fit.subgroups("site", "x")
    found = nested.meta(subgroups)
    by_hand = nested.meta({x: fit.update(subset=f"site == '{x}'") for x in ("north", "south")})
    pd.testing.assert_frame_equal(found.tidy(), by_hand.tidy()[:1])
    assert f"interaction has p={subgroups.tidy().p_interaction[0]:.3g}" in str(found)
    assert "under 100 events" in str(found)
    assert "one variable" in heard(nested.meta, fit.subgroups(["site", "age > 60"], "x"))


def test_studies_that_share_members_draw_a_warning():
    fit, data = cox("x")["C1"], cohort(seed=1)
    assert "share" in heard(nested.meta, {"all": fit, "old": fit.update(subset="age > 60")})
    parts = {"first": data[:400], "second": data[300:]}
    overlapping = {name: nested.coxph(f"{SURV} ~ age", "1", own) for name, own in parts.items()}
    assert "share 100 members" in heard(nested.meta, overlapping)


def test_an_estimate_that_is_infinite_or_against_another_level_is_left_out():
    def third(data, first):
        return pd.cut(data.age.clip(lower=first), [0, 55, 62, 99], labels=[*"abc"])

    firsts = zip(CENTRES.items(), (0, 0, 56), strict=True)
    with collecting():
        fits = {
            k: nested.coxph(f"{SURV} ~ third", s.assign(third=lambda d, x=x: third(d, x)))
            for (k, s), x in firsts
        }
        safe = {
            k: nested.coxph(
                f"{SURV} ~ z",
                s.assign(z=lambda d, k=k: (d.age > 65) & ((k != "C3") | (d.case == 0))),
            )
            for k, s in CENTRES.items()
        }
    for given, why in ((fits, r"thirdc in C3 \(against b\)"), (safe, "may be infinite")):
        with pytest.warns(nested.FitWarning, match=why):
            assert (nested.meta(given).tidy().studies == 2).all()
    assert nested.meta(cox("x + ns(age, df=2)")).tidy().term.tolist() == ["x"]


def test_bad_input_is_refused():
    fits = cox("x")
    assert "two or more studies" in heard(nested.meta, {"C1": fits["C1"]})
    assert "Give a dict" in heard(nested.meta, list(fits.values()))
    assert "nothing to combine" in heard(nested.meta, {"a": fits["C1"], "b": cox("age")["C2"]})
    mixed = {"a": fits["C1"], "b": np.exp(fits["C2"].estimates())}
    assert "different things" in heard(nested.meta, mixed)
    assert "'reml'" in heard(nested.meta, fits, method="bayes")


def test_arithmetic_keeps_what_an_estimate_is_measured_against():
    def ratio(study, time):
        risk = nested.km(f"{SURV} ~ site", study, verbose=False).estimates(time, of="risk")
        return risk["south"] / risk["north"]

    def oldest(study, cuts):
        fit = nested.coxph(f"{SURV} ~ cut(age, c({cuts}, 65, 99))", study)
        return np.exp(fit.estimates()[fit.coef.index[-1]])

    def second(study, groups):
        return (
            nested.coxph(f"{SURV} ~ x", study).dose_response("x", groups=groups).estimates()["Q2"]
        )

    for derive, given, why in [
        (ratio, (6, 6, 4), "risk by 4"),
        (oldest, ("0", "0", "0, 55"), "against (0,55]"),
        (second, (4, 4, 3), "in 3 groups"),
    ]:
        each = dict(zip(CENTRES, map(derive, CENTRES.values(), given), strict=True))
        with pytest.warns(nested.FitWarning) as said:
            assert nested.meta(each).tidy().studies.item() == 2
        assert f"in C3 ({why})" in str(said[0].message)


def test_a_unit_counts_in_a_difference_and_cancels_in_a_ratio():
    each = [
        nested.rates(f"{SURV} ~ site", study, per=per).estimates()
        for study, per in zip(CENTRES.values(), (1000, 1000, 100), strict=True)
    ]
    ratios = {k: own["south"] / own["north"] for k, own in enumerate(each)}
    assert nested.meta(ratios).tidy().studies.item() == 3
    differences = {k: own["south"] - own["north"] for k, own in enumerate(each)}
    assert "in 2 (per 100)" in heard(nested.meta, differences)
    assert "are per 100, and the first" in heard(nested.pool, differences.values())
