"""What holds of a declared study under every design and for every analysis."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import nestedcohort as nested
from tests.support import ANALYSES, allowing, designs, numbers, split

SEEDS = range(3)
DESIGNS = {seed: designs(seed) for seed in SEEDS}
KINDS = list(DESIGNS[0])
EFFICIENT, FILES, NESTED = ("insured", "simple"), ("counts", "weights"), ("nested", "drawn at")
OUTCOME = "Surv(entry, time, case)"

EVERY_ANALYSIS = ANALYSES | {
    "validate": lambda design, data, **more: nested.validate(
        "Surv(time, case) ~ I(1/(1 + exp(1 - x)))", design, data, time=5, verbose=False, **more
    ),
    "scan": lambda design, data, **more: nested.scan(
        "Surv(time, case) ~ age", design, data, markers=["x"], verbose=False, **more
    ),
    "ipcw": lambda design, data, **more: nested.ipcw(
        "Surv(time, case) ~ group", design, data, times=5, n_boot=3, seed=1, verbose=False, **more
    ),
}
PAIRS = [
    (kind, name)
    for kind in KINDS
    for name in EVERY_ANALYSIS
    if not (kind in EFFICIENT and name not in ("km", "coxph", "stdsurv"))
    and not (kind in NESTED and name == "ipcw")
]

# The samples are small, and what they warn of is the subject of other tests.
pytestmark = pytest.mark.filterwarnings("ignore::nestedcohort.NestedCohortWarning")


def declare(design, data, **more):
    """A file of the sample has no gaps, and everyone in it is measured."""
    return nested.Study(data, design, **{"measured": "x + group", "outcome": OUTCOME} | more)


def assert_same(one, other):
    np.testing.assert_allclose(numbers(one), numbers(other), rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize(("kind", "name"), PAIRS)
def test_a_call_on_a_study_is_the_call_with_its_design_and_data(kind, name):
    analysis = EVERY_ANALYSIS[name]
    for seed in SEEDS:
        design, data = DESIGNS[seed][kind]
        more = {"subset": "age > 55"} if seed == 1 else {}
        more |= {"small_sample": True} if seed == 2 and name not in ("scan", "ipcw") else {}
        declared, called = (
            analysis(declare(design, data), None, **more),
            analysis(design, data, **more),
        )
        assert_same(declared, called)
        assert (declared.n, declared.nevent) == (called.n, called.nevent)
        pd.testing.assert_series_equal(declared.weights, called.weights)


@pytest.mark.parametrize("kind", KINDS)
def test_so_is_all_that_follows_from_a_fit(kind):
    design, data = DESIGNS[0][kind]
    profiles = data.dropna(subset="x").head(3)
    found = []
    for given in ((declare(design, data), None), (design, data)):
        fit, curves = ANALYSES["coxph"](*given, "entry, time"), ANALYSES["km"](*given)
        parts = [fit.predict(profiles, [3, 6]).tidy(), fit.predict_risk(profiles, 5)]
        parts += [fit.anova().tidy(), fit.variance_by_phase(), curves.variance_by_phase([5])]
        parts += [fit.zph().tidy(), curves.test().tidy(), curves.rmst(5)]
        parts += [] if kind in NESTED else [fit.bootstrap(4, seed=1, verbose=False).tidy()]
        found.append(parts)
    for declared, called in zip(*found, strict=True):
        pd.testing.assert_frame_equal(declared, called, rtol=1e-9)


@pytest.mark.parametrize(("kind", "name"), PAIRS)
def test_no_gap_or_subset_changes_the_weights(kind, name):
    """A gap removes its own row, exactly as a subset that leaves the row out does."""
    analysis = EVERY_ANALYSIS[name]
    for seed in SEEDS[:2]:
        design, data = DESIGNS[seed][kind]
        lost = np.random.default_rng(seed).random(len(data)) < 0.08
        study = declare(design, data).assign(lost=lost, unsure=np.where(lost, np.nan, 1))
        before = study.weights
        gaps, part = (analysis(study, None, subset=each) for each in ("unsure == 1", "!lost"))
        pd.testing.assert_series_equal(study.weights, before)
        assert gaps.study is study
        if kind not in EFFICIENT:
            pd.testing.assert_series_equal(gaps.weights, before)
            pd.testing.assert_series_equal(part.weights, before)
            if name != "stdsurv":  # Its population is the sample if the subset is not known.
                assert_same(gaps, part)


@pytest.mark.parametrize("kind", KINDS)
def test_no_formula_changes_the_weights(kind):
    design, data = DESIGNS[0][kind]
    lost = np.random.default_rng(1).random(len(data)) < 0.08
    study = declare(design, data).assign(lost=lost, bmi=data.age.mask(lost) % 7, all=data.age % 7)
    for formula in ("~ age", "~ x + bmi", "~ group*site"):
        fit = nested.coxph(f"{OUTCOME} {formula}", study)
        assert fit.weights.equals(study.weights) == (kind not in EFFICIENT)
        assert (fit.weights > 0).equals(study.weights > 0)
    if kind in EFFICIENT:  # It draws on a variable only if everyone has it.
        return
    gaps = nested.coxph(f"{OUTCOME} ~ x + bmi", study)
    assert_same(gaps, nested.coxph(f"{OUTCOME} ~ x + all", study, subset="!lost"))


@pytest.mark.parametrize(("kind", "name"), PAIRS)
def test_eligible_is_filtering_first(kind, name):
    analysis = EVERY_ANALYSIS[name]
    for seed in SEEDS[:2]:
        design, data = DESIGNS[seed][kind]
        rng = np.random.default_rng(seed)
        others = data.sample(150, random_state=rng).assign(
            x=np.where(rng.random(150) < 0.1, 9.0, np.nan), group=None, site="abroad", case=1
        )
        gave = np.append(np.ones(len(data)), rng.choice([0, np.nan], 150))
        mixed = pd.concat([data, others], ignore_index=True).assign(gave=gave)
        mixed = mixed.sample(frac=1, random_state=rng)
        kept = mixed[mixed.gave == 1]
        study = declare(design, mixed, eligible="gave == 1")
        fit, right = analysis(study, None), analysis(declare(design, kept), None)
        assert_same(fit, right)
        pd.testing.assert_series_equal(fit.weights, right.weights.reindex(mixed.index).fillna(0))
        assert study.flow().left_out["eligible"] == 150


@pytest.mark.parametrize(("kind", "name"), [pair for pair in PAIRS if pair[0] not in FILES])
def test_a_value_outside_the_drawn_sample_changes_nothing(kind, name):
    analysis = EVERY_ANALYSIS[name]
    for seed in SEEDS[:2]:
        design, data = DESIGNS[seed][kind]
        drawn = data["sub"] | (data.case == 1) if kind == "failed assays" else data.x.notna()
        if kind not in ("case-cohort", "failed assays", "drawn at"):
            design = nested.SamplingModel(design) if isinstance(design, str) else design
            design = replace(design, sampled="drawn")
        data = data.assign(drawn=drawn)
        stray = ~drawn & (np.random.default_rng(seed).random(len(data)) < 0.05)
        spoilt = data.assign(x=data.x.mask(stray, 1e3), group=data.group.mask(stray, "odd"))
        study = declare(design, spoilt)
        assert_same(analysis(study, None), analysis(declare(design, data), None))
        assert f"values of {stray.sum()} are ignored" in study.flow().reason["drawn"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("rows", ["one", "several"])
def test_each_step_of_the_flow_less_those_left_out_is_the_next(kind, rows):
    design, data = DESIGNS[1][kind]
    rng = np.random.default_rng(2)
    data = data.assign(bmi=data.age.mask(rng.random(len(data)) < 0.05) % 7, gave=True)
    people = pd.concat([data, data.head(40).assign(gave=False)], ignore_index=True)
    table, id = (people, None) if rows == "one" else (split(people, rng, status=["case"]), "id")
    study = declare(design, table, eligible="gave", id=id)
    with allowing("Missing values take"):
        fit = nested.coxph(f"{OUTCOME} ~ x + bmi", study, subset="age > 52")
    flow = fit.flow()
    assert list(flow.index) == [*study.flow().index, "subset", "analysed"]
    assert (flow.members.to_numpy()[:-1] - flow.left_out[1:] == flow.members[1:]).all()
    assert ((flow.reason != "") == (flow.left_out > 0)).all()

    absent = 600 - len(data) if kind == "counts" else 0
    assert flow.members[["rows", "eligible"]].tolist() == [len(people) + absent, len(data) + absent]
    inside = data.x.notna()
    for step, kept in (
        ("measured", True),
        ("subset", data.age > 52),
        ("analysed", data.bmi.notna()),
    ):
        inside &= kept
        assert flow.loc[step, ["members", "cases"]].tolist() == [
            inside.sum(),
            data.case[inside].sum(),
        ]
    assert (fit.n, fit.nevent) == tuple(flow.loc["analysed", ["members", "cases"]])
