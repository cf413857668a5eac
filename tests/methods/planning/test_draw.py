from collections import Counter

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import nestedcohort as nested
from nestedcohort.core.sampling import drawing
from tests.support import allowing, cohort, heard, split

DESIGNS = {
    "plain": ("Surv(time, case)", {}),
    "matched": ("Surv(time, case)", {"match": "sex + centre"}),
    "delayed": ("Surv(entry, time, case)", {"match": "sex"}),
    "caliper": ("Surv(time, case)", {"caliper": {"a": 0.3}}),
    "everything": (
        "Surv(entry, time, case)",
        {"match": "sex", "caliper": {"a": 0.7, "b": 1, "c": 1.5, "a + b": 1.2}},
    ),
}


def members(n, seed=0):
    """Times are tied, follow-up is short or long, and many distances equal a caliper."""
    rng = np.random.default_rng(seed)
    entry = rng.integers(0, 3 * n, n)
    data = pd.DataFrame(rng.normal(size=(n, 3)).round(1), columns=list("abc"))
    return data.assign(
        entry=entry,
        time=entry + rng.integers(1, rng.choice([n // 10, 3 * n], n)),
        case=rng.random(n) < 0.3,
        sex=rng.choice(["F", "M"], n),
        centre=rng.integers(3, size=n),
    )


def pool_of(data, case, outcome, match="", caliper=None):
    own = data.loc[case]
    eligible = (data.time >= own.time) & (data.index != case)
    eligible &= (data.entry < own.time) | ("entry" not in outcome)
    for name in match.replace("+", " ").split():
        eligible &= data[name] == own[name]
    for name, width in (caliper or {}).items():
        values = data[name] if name in data else data.a + data.b
        eligible &= (values - values[case]).abs().round(6) <= width
    return set(data.index[eligible])


@pytest.mark.parametrize("name", DESIGNS)
def test_controls_are_distinct_and_eligible_and_a_small_pool_is_taken_whole(name, monkeypatch):
    monkeypatch.setattr(drawing, "_TRIES", 500)
    (outcome, options), data = DESIGNS[name], members(300).rename(index="m{}".format)
    pools = {case: pool_of(data, case, outcome, **options) for case in data.index[data.case]}
    for controls in (3, 10**12):
        with allowing("Nobody was eligible"):
            sets = nested.draw_controls(outcome, data, controls, seed=1, **options)
        assert list(sets) == ["set", "row", "case", "time"]
        assert sorted(sets.row[sets.case]) == sorted(pools)
        assert sets.time.is_monotonic_increasing
        assert sets.set[sets.case].tolist() == list(range(1, len(pools) + 1))
        for _, own in sets.groupby("set"):
            case, *drawn = own.row
            assert (own.time == data.time[case]).all()
            assert len(drawn) == len(pools[case] & set(drawn)) == min(controls, len(pools[case]))


@pytest.mark.parametrize("name", DESIGNS)
def test_members_are_drawn_with_the_probabilities_of_nested_case_control(name):
    """Many copies of one cohort, each matched within itself, are as many independent draws."""
    (outcome, options), data, copies = DESIGNS[name], members(150), 400
    stack = data.loc[np.tile(data.index, copies)].rename_axis("member").reset_index()
    stack["copy"] = stack.index // len(data)
    within = options | {"match": f"copy + {options.get('match', 'copy')}"}
    with allowing("Nobody was eligible"):
        sets = nested.draw_controls(outcome, stack, 2, seed=1, **within)
    stack["drawn"] = stack.index.isin(sets.row)
    design = nested.NestedCaseControl(outcome, 2, sampled="drawn", **within)
    weights = nested.coxph(f"{outcome} ~ 1", design, stack).weights.groupby(stack.member).max()
    chance = (1 / weights).where(weights > 0, 0)
    counts, uncertain = stack.groupby("member").drawn.sum(), chance.between(1e-9, 1 - 1e-9)
    assert uncertain.sum() >= 10
    assert_allclose(counts[~uncertain], copies * chance[~uncertain])
    low, high = stats.binom.interval(1 - 1e-5, copies, chance[uncertain])
    assert counts[uncertain].between(low, high).all()


def test_every_choice_of_controls_is_equally_likely():
    """Most candidates enter too late, so that many cases must start again."""
    one = pd.DataFrame({"entry": [0] * 6 + [2] * 40, "time": [1] + [3] * 44 + [2.5]})
    stack = one.loc[np.tile(one.index, 2000)].reset_index(drop=True)
    stack["copy"] = stack.index // len(one)
    sets = nested.draw_controls("Surv(entry, time, time < 3)", stack, 2, match="copy", seed=1)
    controls = sets.row[~sets.case & (sets.time == 1)].to_numpy() % len(one)
    choices = Counter(map(tuple, controls.reshape(-1, 2)))
    assert len(choices) == 10
    assert stats.chisquare(list(choices.values())).pvalue > 1e-4


def test_a_seed_repeats_a_draw_whatever_the_library():
    data = members(200)
    before, other = data.copy(), pl.DataFrame(data.to_dict("list"))
    for draw in (
        lambda data, seed: nested.draw_controls("Surv(time, case)", data, match="sex", seed=seed),
        lambda data, seed: nested.draw_subcohort(data, 0.3, strata="sex", seed=seed),
    ):
        assert draw(data, 1).equals(draw(other, np.random.default_rng(1)))
        assert not draw(data, 1).equals(draw(data, 2))
        assert not draw(data, None).equals(draw(data, None))
    pd.testing.assert_frame_equal(data, before)


def test_incomplete_members_and_cases_without_follow_up_are_left_out_with_a_warning():
    data = members(200).astype({"time": float})
    data.loc[:9, "sex"], data.loc[10, "time"], data.loc[11, "a"] = None, np.nan, np.nan
    with pytest.warns(nested.NestedCohortWarning, match="12 members.*sex is missing for 10"):
        sets = nested.draw_controls("Surv(time, case)", data, 999, match="sex", caliper={"a": 9})
    assert sets.row.min() >= 12
    with pytest.warns(nested.NestedCohortWarning, match="Left out of the draw: 10 members"):
        drawn = nested.draw_subcohort(data, 1.0, strata="sex")
    assert drawn.equals(data.sex.notna())
    data = members(200).assign(entry=lambda d: d.time * (d.index < 20))
    with pytest.warns(nested.NestedCohortWarning, match=f"for {data.case[:20].sum()} cases whose"):
        assert nested.draw_controls("Surv(entry, time, case)", data, 999).row.min() >= 20


def test_matching_that_leaves_many_cases_alone_warns():
    with pytest.warns(nested.NestedCohortWarning, match="Nobody was eligible.*Match on less"):
        nested.draw_controls("Surv(time, case)", members(200), match="a + b")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"controls": 0}, "controls=0"),
        ({"controls": 1.5}, "controls=1.5"),
        ({"caliper": {"a": 0}}, "positive distance"),
        ({"caliper": {"sex": 1}}, "sex"),
        ({"match": "centr"}, "Did you mean 'centre'"),
        ({"match": "strata(sex)"}, r"strata\(\) has no meaning"),
        ({"match": "I(a + NA)"}, "Nobody can be drawn"),
        ({"seed": -1}, "seed=-1"),
        ({"outcome": "Surv(time, a > 99)"}, "has no events"),
        ({"outcome": "Surv(time, case) ~ sex"}, "and nothing else"),
        ({"data": pd.concat([members(20)] * 2)}, "repeats a label"),
    ],
)
def test_bad_input_to_draw_controls_is_named(options, message):
    with pytest.raises(nested.NestedCohortError, match=message):
        nested.draw_controls(**{"outcome": "Surv(time, case)", "data": members(50)} | options)


STRATA = pd.DataFrame({"g": list("a" * 50 + "b" * 33 + "c" * 17), "odd": np.arange(100) % 2 == 1})


@pytest.mark.parametrize(
    ("size", "wanted"),
    [
        (20, [10, 7, 3]),
        (0.2, [10, 7, 3]),
        (20.0, [10, 7, 3]),
        (1.0, [50, 33, 17]),
        ({"c": 1.0, "a": 0.1, "b": 1}, [5, 1, 17]),
        (pd.Series({"a": 0, "b": 3, "c": 4}), [0, 3, 4]),
    ],
)
def test_a_subcohort_has_its_size_in_each_stratum(size, wanted):
    data = STRATA.sample(frac=1, random_state=0)
    drawn = nested.draw_subcohort(data, size, strata="g")
    assert drawn.dtype == bool
    assert drawn.index.equals(data.index)
    assert drawn.groupby(data.g).sum().tolist() == wanted


def test_strata_may_be_crossed_or_numbered():
    size = {(g, odd): 2 + i + odd for i, g in enumerate("abc") for odd in (False, True)}
    drawn = nested.draw_subcohort(STRATA, size, strata="g + odd")
    assert drawn.groupby([STRATA.g, STRATA.odd]).sum().to_dict() == size
    data, size = pd.DataFrame({"centre": np.arange(300) % 30}), {i: i % 7 for i in range(30)}
    drawn = nested.draw_subcohort(data, size, strata="centre")
    assert drawn.groupby(data.centre).sum().to_dict() == size


def test_every_subcohort_is_equally_likely():
    data = pd.DataFrame({"copy": np.arange(10_000) // 5})
    drawn = nested.draw_subcohort(data, 0.4, strata="copy", seed=1).to_numpy()
    choices = Counter(map(tuple, drawn.reshape(-1, 5)))
    assert len(choices) == 10
    assert stats.chisquare(list(choices.values())).pvalue > 1e-4


def test_a_share_too_small_to_analyse_warns():
    with pytest.warns(nested.NestedCohortWarning, match="Fewer than two were drawn from g=c,"):
        nested.draw_subcohort(STRATA, 6, strata="g")


@pytest.mark.parametrize(
    ("size", "strata", "message"),
    [
        *((size, None, "must be a whole number") for size in (-1, 2.5, np.nan, np.inf, True, "5")),
        (101, None, "more than the 100 members of the cohort"),
        (0, None, "draws nobody"),
        (0.001, None, "draws nobody"),
        ({"a": 5}, None, "name their variable"),
        ({"a": 5, "b": 5}, "g", "lacks g=c"),
        ({"a": 5, "b": 5, "c": 5, "d": 5}, "g", "'d' is not a level"),
        ({"a": 5, "b": 5, "c": 18}, "g", "more than the 17 members of g=c"),
        ({True: 5, "TRUE": 5, False: 5}, "odd", "twice"),
        ({True: 0, False: 0}, "odd", "draws nobody"),
    ],
)
def test_bad_input_to_draw_subcohort_is_named(size, strata, message):
    with pytest.raises(nested.NestedCohortError, match=message):
        nested.draw_subcohort(STRATA, size, strata=strata)


def test_people_are_drawn_and_not_their_rows():
    people = cohort(500)
    rows = split(people, np.random.default_rng(1)).reset_index(drop=True)
    drawn = nested.draw_subcohort(rows, {"north": 30, "south": 0.5}, strata="site", id="id", seed=1)
    assert (drawn.groupby(rows.id).nunique() == 1).all()
    assert rows[drawn].groupby("site").id.nunique()["north"] == 30
    assert 'Give id="id"' in heard(nested.draw_subcohort, rows, 50)
    assert "changes between the rows" in heard(
        nested.draw_subcohort, rows, 50, strata="case", id="id"
    )


def test_controls_are_people_on_the_row_that_is_at_risk():
    outcome, people = "Surv(entry, time, case)", cohort(500)
    rows = split(people, np.random.default_rng(1)).reset_index(drop=True)
    sets = nested.draw_controls(outcome, rows, 3, match="site", id="id", seed=1)
    own = rows.loc[sets.row].reset_index(drop=True)
    assert ((own.entry < sets.time) & (sets.time <= own.time) & (own.id == sets.id)).all()
    assert (sets.groupby("set").id.nunique() == sets.groupby("set").size()).all()
    assert sets.case.sum() == people.case.sum()
    design = nested.NestedCaseControl(outcome, 3, "site", sampled="drawn")
    assert nested.Study(rows.assign(drawn=rows.id.isin(sets.id)), design, id="id").warnings == ()
    assert 'Give id="id"' in heard(nested.draw_controls, outcome, rows)
