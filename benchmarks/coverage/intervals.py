"""Coverage of every design with every estimator, and the size of the tests.

Run with python -m benchmarks.coverage.intervals.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import nestedcohort as nested
from benchmarks.simulation import (
    Analysis,
    Simulation,
    both_ways,
    draw_risk_sets,
    draw_strata,
    from_command_line,
    markdown,
)
from nestedcohort.core.variance.intervals import COLUMNS
from nestedcohort.designs import Design

SIZE, END, TIME = 2500, 10.0, 8.0
COEF = pd.Series({"exposed": 0.6, "marker": 0.5, "age": 0.4})
PROFILES = pd.DataFrame({"exposed": [0, 1], "marker": [-0.5, 0.5], "age": 0.0}, ["low", "high"])
# With γ = RATE·exp(xβ), a member fails at the rate OTHER + γ, and a failure at t is of cause 1
# with the chance γ·exp(OTHER·t)/(OTHER + γ). Cause 1 then has the hazard γ·exp(OTHER·t) and the
# subdistribution hazard γ, so that Cox's model and Fine and Gray's both hold, with the same β.
RATE, OTHER = 0.011, 0.03
LATE, LAST_ENTRY = 0.5, 4.0  # With delayed entry: the share who enter late, and by when.


def covariates(uniform: np.ndarray) -> pd.DataFrame:
    """Three columns of uniform numbers make three covariates, of which age confounds the others."""
    age = 2 * uniform[:, 0] - 1
    exposed = (uniform[:, 1] < 0.4 + 0.2 * np.sign(age)).astype(float)
    marker = 0.7 * (2 * uniform[:, 2] - 1) + 0.3 * age
    return pd.DataFrame({"exposed": exposed, "marker": marker, "age": age})


def rate(x: pd.DataFrame) -> np.ndarray:
    return np.asarray(RATE * np.exp(x[COEF.index].to_numpy() @ COEF.to_numpy()))


def cohort(rng: np.random.Generator) -> pd.DataFrame:
    """`decoy` has no bearing on the outcome, but goes with `centre`, by which some designs draw."""
    data = covariates(rng.random((SIZE, 3)))
    failure = rng.exponential(1 / (OTHER + rate(data)))
    time = np.minimum(failure, rng.uniform(5, 15, SIZE).clip(max=END))
    first = rng.random(SIZE) < rate(data) * np.exp(OTHER * time) / (OTHER + rate(data))
    cause = np.where(time < failure, 0, np.where(first, 1, 2))
    centre = rng.integers(2, size=SIZE)
    return data.assign(
        time=time,
        cause=cause,
        case=(cause == 1).astype(int),
        centre=centre,
        decoy=(centre + rng.integers(2, size=SIZE)).astype(float),
        surrogate=(rng.random(SIZE) < 0.15 + 0.7 * data.exposed).astype(int),
        proxy=data.marker + rng.normal(0, 0.4, SIZE),
    )


@cache
def truths(delayed: bool) -> dict[str, dict[str, float]]:
    """Every estimand at TIME, by the midpoint rule over the covariates."""
    axes = [(np.arange(n) + 0.5) / n for n in (200, 5, 200)]
    x = covariates(np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3))
    gamma, reach = rate(x), np.expm1(OTHER * TIME) / OTHER
    steps = (np.arange(100) + 0.5) * TIME / 100

    def survival(rates: np.ndarray) -> float:
        hazard = [np.average(rates, weights=np.exp(-rates * t)) * np.exp(OTHER * t) for t in steps]
        return float(np.exp(-TIME * np.mean(hazard)))

    # Those who fail before they would enter are not in the cohort, nor in its standard.
    wait = (OTHER + gamma) * LAST_ENTRY
    share = 1 - LATE - LATE * np.expm1(-wait) / wait if delayed else None
    unexposed, exposed, crude = (
        float(np.average(np.exp(-rate(each) * reach), weights=share))
        for each in (x.assign(exposed=0), x.assign(exposed=1), x)
    )
    groups = {
        "0": x.exposed == 0,
        "1": x.exposed == 1,
        "FALSE": x.marker <= 0,
        "TRUE": x.marker > 0,
    }
    coef = {str(term): value for term, value in COEF.items()}
    return {
        "km": {name: survival(gamma[rows]) for name, rows in groups.items()},
        "coxph": coef,
        "Cox predict": dict(zip(PROFILES.index, np.exp(-rate(PROFILES) * reach), strict=True)),
        "stdsurv": {
            "0": unexposed,
            "1": exposed,
            "Crude": crude,
            "0 - 1": unexposed - exposed,
            "PAR": 1 - (1 - unexposed) / (1 - crude),
        },
        "cuminc": {name: -np.expm1(-gamma[rows] * TIME).mean() for name, rows in groups.items()},
        "finegray": coef,
        "Fine-Gray predict": dict(
            zip(PROFILES.index, -np.expm1(-rate(PROFILES) * TIME), strict=True)
        ),
    }


def truth(design: str, estimator: str, quantity: str) -> float:
    return truths("delayed entry" in design)[estimator.rstrip("*")][quantity]


@dataclass(frozen=True)
class Sample:
    """A design and its data. `group` is what km and cuminc are asked to compare."""

    design: Design | str
    data: pd.DataFrame
    group: str = "exposed"

    def analyses(self) -> dict[str, Analysis]:
        delayed, given = "entry" in self.data, (self.design, self.data)
        single = "Surv(entry, time, case)" if delayed else "Surv(time, case)"
        competing, terms = single.replace("case", "cause"), " + ".join(COEF.index)
        at: dict[str, Any] = {"timeofinterest": TIME, "verbose": False}

        def km(group: str) -> Any:
            return nested.km(f"{single} ~ {group}", *given, **at)

        def cuminc(group: str) -> Any:
            return nested.cuminc(f"{competing} ~ {group}", *given, cause=1, **at)

        def stdsurv() -> Any:
            terms = single, "exposed", "marker + age"
            return nested.stdsurv(*terms, *given, standardize="cohort", **at)

        cox = cache(lambda: nested.coxph(f"{single} ~ {terms} + factor(decoy)", *given))
        finegray = cache(lambda: nested.finegray(f"{competing} ~ {terms}", *given, cause=1))
        analyses = both_ways("coxph", cox, _coefficients)
        analyses |= both_ways("anova", cox, lambda fit: fit.anova().tidy().tail(1))
        analyses["zph"] = lambda: cox().zph().tidy().tail(1)
        if getattr(self.design, "method", "") in ("prentice", "barlow"):
            return analyses
        analyses |= both_ways("km", lambda: km(self.group), _curves)
        analyses |= both_ways(
            "Cox predict", lambda: cox().predict(PROFILES.assign(decoy=1)), _curves
        )
        analyses |= both_ways("stdsurv", stdsurv, standardized)
        analyses |= both_ways("km.test", lambda: km("decoy"), _test)
        if not isinstance(self.design, nested.Efficient):
            analyses |= both_ways("cuminc", lambda: cuminc(self.group), _curves)
            analyses |= both_ways("cuminc.test", lambda: cuminc("decoy"), _test)
            if not delayed:
                analyses |= both_ways("finegray", finegray, _coefficients)
                analyses |= both_ways(
                    "Fine-Gray predict", lambda: finegray().predict(PROFILES), _curves
                )
        return analyses


def standardized(fit: Any) -> pd.DataFrame:
    """The survival at each level, the first difference, and the PAR."""
    tables = fit.survtable, fit.riskdifftable.iloc[:1], fit.PARtable
    return pd.concat(each.iloc[:, :4].set_axis(list(COLUMNS), axis=1) for each in tables)


def _test(fit: Any) -> pd.DataFrame:
    table: pd.DataFrame = fit.test().tidy()
    return table


def _coefficients(fit: Any) -> pd.DataFrame:
    table: pd.DataFrame = fit.tidy()
    return table.set_index("term").drop(columns="p_value").head(len(COEF))


def _curves(fit: Any) -> pd.DataFrame:
    table: pd.DataFrame = fit.tidy(TIME)
    return table.set_index("group")


def first_drawn(rng: np.random.Generator, data: pd.DataFrame, controls: int) -> np.ndarray:
    """When each control is drawn, from the case's centre, if nobody is drawn twice."""
    time, centre, when = data.time.to_numpy(), data.centre.to_numpy(), np.full(len(data), np.nan)
    for case in data.index[data.case == 1][np.argsort(time[data.case == 1])]:
        pool = np.flatnonzero((time > time[case]) & (centre == centre[case]) & np.isnan(when))
        when[rng.choice(pool, min(controls, len(pool)), replace=False)] = time[case]
    return when


def samples(rng: np.random.Generator) -> dict[str, Sample]:
    """Draw every design's sample from one cohort."""
    data = cohort(rng)
    data["p"] = special.expit(-1.9 + 3 * data.case + 0.6 * data.centre + 0.5 * data.age)
    data["subcohort"] = draw_strata(rng, data.centre, [200, 300])
    data["simple"], data["plate"] = (
        draw_strata(rng, 0 * data.centre, [500]),
        rng.integers(3, size=SIZE),
    )
    data["drawn_at"], data["drawn"] = first_drawn(rng, data, 2), draw_risk_sets(rng, data, 2)
    works = rng.random(SIZE) < special.expit(2.2 - 0.6 * data.plate - 0.7 * data.case)
    late = data.assign(entry=(rng.random(SIZE) < LATE) * rng.uniform(0, LAST_ENTRY, SIZE))
    late = late[late.entry < late.time]

    def measured(
        sampled: Any, of: pd.DataFrame = data, costly: tuple[str, ...] = ("exposed", "marker")
    ) -> pd.DataFrame:
        return of.assign(**{name: of[name].where(sampled) for name in (*costly, "decoy")})

    independent = rng.random(SIZE) < data.p
    fixed = draw_strata(rng, 2 * data.case + data.surrogate, [200, 200, 100, 100])
    with_cases = data.subcohort | (data.case == 1)
    risk_sets = measured(draw_risk_sets(rng, data, 1))
    matched = measured(draw_risk_sets(rng, data, 2, {"centre": 0, "age": 0.2}))
    entering = measured(draw_risk_sets(rng, late, 3, {"centre": 0}), late)

    fitted, known = "case + centre + age", nested.KnownProbabilities("p")
    stratified = nested.Stratified("case + surrogate")
    case_cohort = nested.CaseCohort("subcohort", "centre", "case == 1")
    ncc = partial(nested.NestedCaseControl, "Surv(time, case)")
    sizes, assays = data.groupby(["case", "surrogate"]).size(), "factor(plate) + case"
    timed = np.where(data.case == 1, rng.random(SIZE) < 0.7, data.drawn_at.notna())
    totals = "case*(surrogate + proxy + age)"
    categorical: Callable[..., Design] = partial(nested.Efficient, predictors="surrogate + age")
    continuous: Callable[..., Design] = partial(nested.Efficient, predictors="proxy + age")
    return {
        "fitted model, continuous term": Sample(fitted, measured(independent)),
        "known probabilities": Sample(known, measured(independent)),
        "stratified": Sample(stratified, measured(fixed)),
        "case-cohort": Sample(case_cohort, measured(with_cases)),
        "nested case-control, 2 controls, exact and caliper": Sample(
            ncc(2, "centre", {"age": 0.2}), matched
        ),
        "nested case-control, 3 controls, exact, delayed entry": Sample(
            nested.NestedCaseControl("Surv(entry, time, case)", 3, "centre"), entering
        ),
        "weights": Sample(nested.Weights("1/p"), data[independent]),
        "stratified, with the cohort's size": Sample(
            replace(stratified, cohort_size=sizes), data[fixed]
        ),
        "Prentice": Sample(
            nested.CaseCohort("simple", method="prentice"), data[data.simple | (data.case == 1)]
        ),
        "Barlow, stratified": Sample(replace(case_cohort, method="barlow"), measured(with_cases)),
        "failed assays, case-cohort": Sample(
            nested.FailedAssays(case_cohort, assays), measured(with_cases & works)
        ),
        "failed assays, nested case-control": Sample(
            nested.FailedAssays(ncc(2, sampled="drawn"), assays), measured(data.drawn & works)
        ),
        "drawn at, 30% of cases unmeasured, no reuse": Sample(
            ncc(match="centre", drawn_at="drawn_at"), measured(timed)
        ),
        "calibrated stratified": Sample(nested.Calibrated(stratified, totals), measured(fixed)),
        "calibrated nested case-control, 1 control": Sample(
            nested.Calibrated(ncc(), totals), risk_sets
        ),
        "insured fitted model, categorical": Sample(
            categorical(fitted), measured(independent, costly=("exposed",))
        ),
        "simple known probabilities, categorical": Sample(
            categorical(known, method="simple"), measured(independent, costly=("exposed",))
        ),
        "insured case-cohort, continuous, delayed entry": Sample(
            continuous(case_cohort), measured(with_cases, late, ("marker",)), "I(marker > 0)"
        ),
        "simple stratified, continuous": Sample(
            continuous(stratified, method="simple"),
            measured(fixed, costly=("marker",)),
            "I(marker > 0)",
        ),
    }


def study(rng: np.random.Generator) -> Iterator[tuple[str, str, Analysis]]:
    for design, sample in samples(rng).items():
        for estimator, analysis in sample.analyses().items():
            yield design, estimator, analysis


def _grid(cells: "pd.Series[str]") -> str:
    """A row for each design and a column for each estimator, in the order of their first use."""
    designs, estimators = (cells.index.unique(level) for level in (0, 1))
    return markdown(cells.unstack().loc[designs, estimators].fillna("–").reset_index())


def coverage_blocks(coverage: "pd.Series[float]", title: str) -> list[str]:
    cells = coverage.groupby(level=[0, 1], sort=False)
    outside = coverage[~coverage.round(6).between(93, 97)].round(1)
    return [
        f"{title}: coverage of 95% intervals, from the lowest to the highest quantity",
        _grid(cells.min().map("{:.1f}".format) + cells.max().map("–{:.1f}".format)),
        f"The mean is {coverage.mean():.1f}; {len(outside)} of {len(coverage)} miss 93 to 97",
        markdown(outside.reset_index()),
    ]


def report(simulation: Simulation) -> str:
    every, rejections, blocks = simulation.intervals(truth).coverage, simulation.rejections(), []
    for small, title in ((False, "By default"), (True, "With small_sample=True")):
        coverage, rates = (
            each[each.index.get_level_values(1).str.endswith("*") == small].rename(
                lambda name: name.rstrip("*"), level=1
            )
            for each in (every, rejections)
        )
        blocks += [
            *coverage_blocks(coverage, title),
            "Rejections at 5% under the null hypothesis",
            _grid(rates.map("{:.1f}".format)),
        ]
    return "\n\n".join([*blocks, simulation.report_problems()])


if __name__ == "__main__":
    print(report(from_command_line(study, __doc__, replicates=1000)))
