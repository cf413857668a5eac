"""An estimate that rests on almost nothing does not look precise in silence."""

import numpy as np
import pytest

import nestedcohort as nested
from nestedcohort.errors import collecting
from tests.support import cohort

SURV = "Surv(time, case)"
DATA = cohort(1500).assign(
    centre=lambda d: d.index % 30, noise=np.random.default_rng(0).normal(size=1500)
)
LATE_CASE = DATA.index[(DATA.case == 1) & (DATA.time > 5)][0]
NON_CASES = DATA.index[DATA.case == 0]
QUIET = {"verbose": False}
REGRESSIONS = {
    "coxph": lambda terms, *given, **more: nested.coxph(f"{SURV} ~ {terms}", *given, **more),
    "finegray": lambda terms, *given, **more: nested.finegray(
        f"Surv(time, cause) ~ {terms}", *given, cause=1, **more
    ),
    "linear": lambda terms, *given, **more: nested.glm(f"time ~ {terms}", *given, **more),
    "poisson": lambda terms, *given, **more: nested.glm(
        f"case ~ {terms} + offset(log(time))", *given, family="poisson", **more
    ),
}


def said(compute, *given, **more):
    with collecting() as warnings:
        compute(*given, **more)
    return {each.subject: str(each) for each in warnings if each.code == "little-evidence"}


@pytest.mark.parametrize("small", [False, True])
@pytest.mark.parametrize("kind", REGRESSIONS)
def test_a_level_that_is_one_member_or_one_cluster(kind, small):
    data = DATA.assign(carrier=DATA.index == LATE_CASE, lead=DATA.centre == 0)
    fit, more = REGRESSIONS[kind], {"small_sample": small}
    assert "members, so" in said(fit, "age + carrier", "1", data, **more)["carrier"]
    found = said(fit, "age + lead", "1", data, cluster="centre", **more)
    assert small or "clusters, so" in found["lead"]
    assert not said(fit, "age + lead", "1", data, **more)


def test_a_level_that_is_one_member_on_several_rows():
    rows = nested.surv_split(SURV, DATA.assign(id=DATA.index), [1, 2, 3, 4])
    rows = rows.assign(carrier=rows.id == LATE_CASE)
    found = said(nested.coxph, "Surv(tstart, time, case) ~ carrier", "1", rows, id="id")
    assert "members, so" in found["carrier"]


@pytest.mark.parametrize("events", [2, 5])
def test_few_true_nulls_are_rejected_in_silence(events):
    rng, rejected, silent = np.random.default_rng(events), 0, 0
    for _ in range(100):
        rows = [*rng.choice(DATA.index[DATA.case == 1], events), *rng.choice(NON_CASES, 60)]
        data = DATA.loc[rows].assign(noise=rng.normal(size=len(rows))).reset_index()
        with collecting() as warnings:
            alarm = nested.coxph(f"{SURV} ~ noise", "1", data).tidy().p_value.item() < 0.05
        rejected, silent = rejected + alarm, silent + (alarm and not warnings)
    assert silent <= 7 < rejected


def test_a_subgroup_with_one_event_warns_of_its_term_alone():
    data = DATA.assign(clinic=DATA.index.isin([LATE_CASE, *NON_CASES[:80]]))
    fit = nested.coxph(f"{SURV} ~ noise + age", "1", data)
    found = said(fit.subgroups, "clinic", "noise")
    assert list(found) == ["noise"]
    assert "clinic is TRUE: The coefficient of noise rests on very few events" in found["noise"]
    assert not said(fit.subgroups, "site", "noise")


@pytest.mark.parametrize("events", [0, 1])
def test_a_difference_from_a_group_with_hardly_an_event(events):
    first = DATA.index[(DATA.case == 1) & (DATA.time < 3)][:events]
    study = nested.Study(DATA.assign(few=DATA.index.isin([*first, *NON_CASES[:40]])), "1")
    with collecting():
        rates = nested.rates(f"{SURV} ~ few", study)
        curves = nested.km(f"{SURV} ~ few", study, timeofinterest=6, **QUIET)
    risks, survival = (curves.estimates(6, of=of) for of in ("risk", "survival"))
    for difference in (
        lambda: rates.contrast(True, False),
        lambda: curves.contrast(False, True, 6),
        lambda: curves.contrast(True, False, 6, "ratio"),
        lambda: risks.test(equal=True),
        lambda: curves.table(6),
        lambda: curves.riskdiff,
        lambda: risks["TRUE"] - risks["FALSE"],
        lambda: survival["FALSE"] - survival["TRUE"],
    ):
        (group,) = said(difference)
        assert "TRUE" in group


def test_a_rate_of_a_few_members_who_all_failed_at_about_one_time():
    few = DATA.index[(DATA.case == 1) & DATA.time.between(4, 5)][:3]
    found = said(nested.rates, f"{SURV} ~ few", "1", DATA.assign(few=DATA.index.isin(few)))
    assert "The rate of few=TRUE rests on very few events and members" in found["few"]


def test_differences_of_like_groups_are_silent_even_with_few_events():
    curves = nested.km(f"{SURV} ~ I(centre < 15)", "1", DATA, **QUIET)
    eighth = np.sort(DATA.time[DATA.case == 1])[7]
    assert not said(curves.contrast, True, False, [0, eighth, 6])


def test_a_difference_of_means_that_only_the_correction_would_doubt():
    data = DATA.head(200).assign(few=np.arange(200) < 4)
    data.loc[:3, "noise"] = [0, 0.5, 1, 2]
    for small in (False, True):
        means = nested.describe("noise", "1", data, by="few", small_sample=small).estimates()
        first, second = (means["noise", level] for level in (True, False))
        assert bool(said(first.__sub__, second)) != small
        assert bool(said(nested.combine({"a": first, "b": second}).test, equal=True)) != small


def test_a_scan_names_the_markers_that_have_one_carrier():
    lone, coin = DATA.index == LATE_CASE, np.where(DATA.noise > 0, "a", "b")
    data = DATA.assign(carrier=1.0 * lone, genotype=np.where(lone, "z", coin), coin=coin)
    markers = ["carrier", "genotype", "coin", "x_all"]
    found = said(nested.scan, f"{SURV} ~ 1", "1", data, markers=markers, **QUIET)
    assert list(found) == ["carrier, genotype"]


def test_a_curve_of_one_cluster():
    found = said(nested.km, f"{SURV} ~ I(centre == 0)", "1", DATA, cluster="centre", **QUIET)
    assert "Only one cluster" in found.popitem()[1]


def test_a_small_robust_error_is_sound_if_it_rests_on_many():
    """In pairs that share most of their outcome, a difference within them is known very well."""
    pairs = DATA.assign(pair=DATA.index // 2, second=DATA.index % 2)
    pairs = pairs.assign(y=np.sin(pairs.pair) + pairs.noise / 20)
    assert not said(nested.glm, "y ~ second", "1", pairs, cluster="pair")
