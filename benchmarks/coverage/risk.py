"""Coverage of restricted means, rows' risks and hazard ratios, and validate's measures.

Run with python -m benchmarks.coverage.risk. The cohort and its samples are those of intervals.py.
"""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

import nestedcohort as nested
from benchmarks.coverage.intervals import (
    COEF,
    OTHER,
    PROFILES,
    TIME,
    Sample,
    covariates,
    rate,
    samples,
)
from benchmarks.simulation import Analysis, Simulation, from_command_line, markdown

DESIGNS = {
    "fitted model": "fitted model, continuous term",
    "case-cohort": "case-cohort",
    "nested case-control": "nested case-control, 2 controls, exact and caliper",
}
GROUPS = 5
STEP = TIME / 160
TIMES = np.arange(STEP / 2, TIME, STEP)


def scores(x: pd.DataFrame) -> pd.DataFrame:
    """`new` is the true risk. `old` knows only age, and is too high."""
    return x.assign(old=0.16 * np.exp(0.7 * x.age), new=-np.expm1(-rate(x) * TIME))


@cache
def population() -> pd.DataFrame:
    """The covariates on a grid, for the midpoint rule."""
    axes = [(np.arange(n) + 0.5) / n for n in (100, 5, 100)]
    return scores(covariates(np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3)))


def true_measures(score: np.ndarray) -> "pd.Series[float]":
    """Harrell's concordance counts the pairs that are seen, and so depends on the censoring."""
    gamma, risk = rate(population()), population().new.to_numpy()
    rank = np.unique(score, return_inverse=True)[1]

    def concordant(cases: np.ndarray, others: np.ndarray) -> np.ndarray:
        by_rank = np.bincount(rank, others)
        return np.array(
            [cases @ (by_rank.cumsum() - by_rank / 2)[rank], cases.sum() * others.sum()]
        )

    pairs, competed = np.zeros(2), np.zeros(len(risk))
    for t in TIMES:
        uncensored = min(1, (15 - t) / 10)
        followed = np.exp(-(OTHER + gamma) * t) * uncensored
        failing = gamma * np.exp(OTHER * t) * followed
        competing = ((OTHER + gamma) * followed - failing) * STEP
        pairs += concordant(failing, followed + competed + competing / 2)
        competed += competing
    return pd.Series(
        {
            "concordance": np.divide(*pairs),
            "auc": np.divide(*concordant(risk, 1 - risk)),
            "brier": np.mean(risk * (1 - score) ** 2 + (1 - risk) * score**2),
            "observed_expected": risk.mean() / score.mean(),
        }
    )


@cache
def truths() -> dict[str, dict[str, float]]:
    x, reach = population(), np.expm1(OTHER * TIMES) / OTHER
    by_group = [rate(x[x.exposed == level]) for level in (0, 1)]

    def lived(rates: np.ndarray, clock: np.ndarray = reach) -> float:
        return STEP * sum(np.exp(-rates * t).mean() for t in clock)

    def lived_net(rates: np.ndarray) -> float:
        mean = np.array([np.average(rates, weights=np.exp(-rates * t)) for t in TIMES])
        increments = STEP * mean * np.exp(OTHER * TIMES)
        return STEP * np.exp(increments / 2 - increments.cumsum()).sum()

    def areas(first: float, second: float) -> dict[str, float]:
        return {
            "first": first,
            "second": second,
            "difference": second - first,
            "ratio": second / first,
        }

    profiles, difference = rate(PROFILES)[:, None], PROFILES.loc["high"] - PROFILES.loc["low"]
    ratio = {"hazard_ratio": float(np.exp(difference @ COEF))}
    net_risks = -np.expm1(-rate(PROFILES) * np.expm1(OTHER * TIME) / OTHER)
    old, new = (true_measures(x[name].to_numpy()) for name in ("old", "new"))
    measures = pd.concat({"old": old, "new": new, "new - old": new - old})
    return {
        "km rmst": areas(*map(lived_net, by_group)),
        "cuminc rmst": areas(*(TIME - lived(own, TIMES) for own in by_group)),
        "stdsurv rmst": areas(*(lived(rate(x.assign(exposed=level))) for level in (0, 1))),
        "Cox predict rmst": areas(*map(lived, profiles)),
        "Fine-Gray predict rmst": areas(*(TIME - lived(own, TIMES) for own in profiles)),
        "Cox": dict(zip(PROFILES.index, net_risks, strict=True)) | ratio,
        "Fine-Gray": dict(zip(PROFILES.index, scores(PROFILES).new, strict=True)) | ratio,
        "validate": dict(zip(map(" ".join, measures.index), measures, strict=True)),
        "calibration": {f"group {number + 1}": 0 for number in range(GROUPS)},
    }


def _areas(fit: Any) -> pd.DataFrame:
    first, second = fit.groups[:2]
    contrasts = [fit.contrast(second, first, TIME, s, of="rmst") for s in ("difference", "ratio")]
    table = pd.concat([fit.rmst(TIME).head(2), *contrasts])
    return table.set_axis(["first", "second", "difference", "ratio"])


def _rows(fit: Any) -> pd.DataFrame:
    ratio = fit.hazard_ratio(PROFILES.tail(1), PROFILES.head(1)).set_axis(["hazard_ratio"])
    return pd.concat([fit.predict_risk(PROFILES, TIME), ratio])


def _measures(fit: Any) -> pd.DataFrame:
    contrast = fit.contrast("new", "old").rename(columns={"contrast": "score"})
    table = pd.concat([fit.tidy(), contrast], ignore_index=True)
    return table.set_index(table.score + " " + table.measure)


def _calibration(fit: Any) -> pd.DataFrame:
    """Each group's observed risk less its true one, which depends on the sample's quantiles."""
    table, risk = fit.calibration(GROUPS).query("score == 'new'"), population().new
    true = risk.groupby(np.searchsorted(table.highest.iloc[:-1], risk)).mean().to_numpy()
    table = table.rename(columns={"observed": "estimate"})
    table[["estimate", "conf_low", "conf_high"]] -= true[:, None]
    return table.set_index("group " + table.group.astype(str))


def analyses(sample: Sample) -> dict[str, Analysis]:
    given, terms = (sample.design, scores(sample.data)), " + ".join(COEF.index)
    single, competing = "Surv(time, case)", "Surv(time, cause)"
    at: dict[str, Any] = {"timeofinterest": TIME, "verbose": False}
    cox = cache(lambda: nested.coxph(f"{single} ~ {terms}", *given))
    finegray = cache(lambda: nested.finegray(f"{competing} ~ {terms}", *given, cause=1))
    judged = cache(
        lambda: nested.validate(
            f"{competing} ~ old + new", *given, time=TIME, cause=1, verbose=False
        )
    )
    return {
        "km rmst": lambda: _areas(nested.km(f"{single} ~ exposed", *given, **at)),
        "cuminc rmst": lambda: _areas(
            nested.cuminc(f"{competing} ~ exposed", *given, cause=1, **at)
        ),
        "stdsurv rmst": lambda: _areas(
            nested.stdsurv(single, "exposed", "marker + age", *given, standardize="cohort", **at)
        ),
        "Cox predict rmst": lambda: _areas(cox().predict(PROFILES)),
        "Fine-Gray predict rmst": lambda: _areas(finegray().predict(PROFILES)),
        "Cox": lambda: _rows(cox()),
        "Fine-Gray": lambda: _rows(finegray()),
        "validate": lambda: _measures(judged()),
        "calibration": lambda: _calibration(judged()),
    }


def study(rng: np.random.Generator) -> Iterator[tuple[str, str, Analysis]]:
    drawn = samples(rng)
    for design, name in DESIGNS.items():
        for estimator, analysis in analyses(drawn[name]).items():
            yield design, estimator, analysis


def report(simulation: Simulation) -> str:
    table = simulation.intervals(lambda _, estimator, quantity: truths()[estimator][quantity])
    coverage = table.coverage
    grid = pd.DataFrame({design: coverage[design].map("{:.1f}".format) for design in DESIGNS})
    outside = table[~coverage.round(6).between(93, 97)]
    blocks = [
        "Coverage of 95% intervals",
        markdown(grid.reset_index()),
        f"The mean is {coverage.mean():.1f}; {len(outside)} of {len(coverage)} miss 93 to 97",
        markdown(outside.round(4).reset_index()),
        simulation.report_problems(),
    ]
    return "\n\n".join(blocks)


if __name__ == "__main__":
    print(report(from_command_line(study, __doc__, replicates=1000)))
