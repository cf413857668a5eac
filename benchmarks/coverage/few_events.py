"""True nulls that rest on few events, and how often the guard against them warns of sound analyses.

python -m benchmarks.coverage.few_events

The cohorts are real, and are resampled. The subgroups, levels and noise are simulated.
"""

from collections.abc import Callable, Iterator
from functools import cache, partial

import numpy as np
import pandas as pd

import nestedcohort as nested
from benchmarks.coverage.cohorts import Cohort, cohorts
from benchmarks.simulation import Analysis, Simulation, from_command_line, markdown

OUTCOME, SOUND = "Surv(time, case)", "sound"
EVENTS = (1, 3, 8)
MOST = 10
GUARD = "very few|Only one"
real = cache(cohorts)


def _excluding_zero(contrast: pd.DataFrame) -> pd.DataFrame:
    return contrast.assign(p_value=1.0 * ~(contrast.conf_low * contrast.conf_high > 0))


def nulls(study: nested.Study, horizon: float) -> dict[str, Analysis]:
    """The members who are `few` were chosen at random, and the `noise` does nothing."""
    cox, logistic = (
        partial(nested.coxph, samplingmod=study),
        partial(nested.glm, samplingmod=study, family="binomial"),
    )

    def risks() -> pd.DataFrame:
        curves = nested.km(f"{OUTCOME} ~ few", study, verbose=False)
        return curves.contrast(True, False, horizon)

    return {
        "coxph, subgroup": lambda: cox(f"{OUTCOME} ~ noise", subset="few").tidy(),
        "coxph, level": lambda: cox(f"{OUTCOME} ~ few + marker").tidy().head(1),
        "glm, subgroup": lambda: logistic("case ~ noise", subset="few").tidy().tail(1),
        "glm, level": lambda: logistic("case ~ marker + few").tidy().tail(1),
        "difference of rates": lambda: _excluding_zero(
            nested.rates(f"{OUTCOME} ~ few", study).contrast(True, False)
        ),
        "difference of risks": lambda: _excluding_zero(risks()),
    }


def sound(
    study: nested.Study, clustered: Callable[[], nested.Study], cohort: Cohort
) -> dict[str, Analysis]:
    terms, at = f"marker + {cohort.confounders}", cohort.horizon
    cox = partial(nested.coxph, f"{OUTCOME} ~ {terms}", study)
    return {
        "coxph": lambda: cox().tidy(),
        "coxph in 30 clusters": lambda: nested.coxph(f"{OUTCOME} ~ {terms}", clustered()).tidy(),
        "subgroups": lambda: cox().subgroups("group", "marker").tidy(),
        "logistic": lambda: nested.glm(f"case ~ {terms}", study, family="binomial").tidy(),
        "linear": lambda: nested.glm(f"marker ~ {cohort.confounders}", study).tidy(),
        "rates": lambda: nested.rates(f"{OUTCOME} ~ high", study).contrast(True, False),
        "risks": lambda: nested.km(f"{OUTCOME} ~ high", study, verbose=False).contrast(
            True, False, at
        ),
    }


def study(rng: np.random.Generator) -> Iterator[tuple[str, str, Analysis]]:
    cohort = real()[rng.choice(list(real()))]
    data = cohort.data.sample(frac=1, replace=True, random_state=rng, ignore_index=True)
    sub = nested.draw_subcohort(data, cohort.subcohort, seed=rng)
    data = data.assign(
        sub=sub,
        marker=data.marker.where(sub | (data.case == 1)),
        high=data.marker > data.marker.median(),
        noise=rng.normal(size=len(data)),
        centre=rng.integers(30, size=len(data)),
    )
    declare = partial(
        nested.Study, data, nested.CaseCohort("sub"), measured="marker", outcome=OUTCOME
    )
    sampled = declare()
    for name, analysis in sound(sampled, partial(declare, cluster="centre"), cohort).items():
        yield SOUND, name, analysis
    for events in EVENTS:
        few = rng.random(len(data)) < events / data.case.sum()
        if 1 <= data.case[few].sum() <= MOST:
            for name, analysis in nulls(sampled.assign(few=few), cohort.horizon).items():
                yield str(events), name, analysis


def report(simulation: Simulation) -> str:
    keys, problems = ["replicate", "design", "estimator"], simulation.problems
    rows = simulation.results.groupby(keys, sort=False).p_value.min().to_frame()
    rows["rejected"] = rows.p_value < 0.05
    rows["silent"] = rows.rejected & ~rows.index.isin(problems.set_index(keys).index)
    guarded = problems[problems.message.str.contains(GUARD)]
    rows["guarded"] = rows.index.isin(guarded.set_index(keys).index)
    shares = (100 * rows.groupby(keys[1:], sort=False).mean()).round(1)
    thin = shares.drop(index=SOUND).reset_index().astype({"design": int})
    by_events = partial(thin.pivot, index="estimator", columns="design")
    tables = {
        "Per cent of true nulls rejected, by the events expected": by_events(values="rejected"),
        "The same, without a warning": by_events(values="silent"),
        "Per cent of sound analyses of which the guard warns": shares.loc[SOUND, ["guarded"]],
    }
    return "\n\n".join(f"{title}\n\n{markdown(own.reset_index())}" for title, own in tables.items())


if __name__ == "__main__":
    print(report(from_command_line(study, __doc__, replicates=400)))
