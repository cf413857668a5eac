"""Coverage of clogit on drawn sets, and of pool on imputed data.

python -m benchmarks.coverage.clogit
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd

import nestedcohort as nested
from benchmarks.simulation import Analysis, from_command_line, markdown

SIZE, IMPUTATIONS = 3000, 10
TRUTH = {"x": 0.5, "z": 0.4}
TERMS = "x + z + group"  # The group, of three levels, has no effect.
OUTCOME = "Surv(time, case)"


def cohort(rng: np.random.Generator) -> pd.DataFrame:
    """About 230 cases. Age has no effect, but is related to x."""
    x = rng.integers(2, size=SIZE)
    data = pd.DataFrame({"x": x, "z": rng.normal(0.5 * x), "group": rng.choice(list("abc"), SIZE)})
    event = rng.exponential(200 * np.exp(-data[list(TRUTH)] @ pd.Series(TRUTH)))
    time = np.minimum(event, rng.uniform(5, 15, SIZE))
    return data.assign(time=time, case=time == event, age=rng.normal(60 + x, 5))


def table(fit) -> pd.DataFrame:
    """The coefficients of x and z, and the test of the group."""
    rows = fit.tidy().set_index("term").loc[list(TRUTH)].drop(columns="p_value")
    return pd.concat([rows, fit.anova().p_value[["group"]].to_frame()])


def imputed(rng: np.random.Generator, data: pd.DataFrame, predictors: np.ndarray) -> pd.DataFrame:
    """Fill in z from the posterior of its normal regression on the predictors."""
    known = data.z.notna().to_numpy()
    coef, (squares,), rank, _ = np.linalg.lstsq(predictors[known], data.z[known])
    variance = squares / rng.chisquare(known.sum() - rank)
    spread = variance * np.linalg.inv(predictors[known].T @ predictors[known])
    drawn = rng.normal(predictors @ rng.multivariate_normal(coef, spread), np.sqrt(variance))
    return data.assign(z=np.where(known, data.z, drawn))


def pooled(rng: np.random.Generator, data: pd.DataFrame, analysis: Callable) -> pd.DataFrame:
    """Hide z in 20% of the unexposed and 50% of the exposed, and impute it."""
    data = data.assign(z=data.z.mask(rng.random(SIZE) < 0.2 + 0.3 * data.x))
    groups = pd.get_dummies(data.group)
    predictors = np.column_stack([groups, data.x, data.case, data.time]).astype(float)
    return table(nested.pool(analysis(imputed(rng, data, predictors)) for _ in range(IMPUTATIONS)))


def on_sets(sets: pd.DataFrame, data: pd.DataFrame, strata: str = "set"):
    rows = sets.join(data[["x", "z", "group"]], on="row")
    return nested.clogit(f"case ~ {TERMS} + strata({strata})", rows)


def study(rng: np.random.Generator) -> Iterator[tuple[str, str, Analysis]]:
    data = cohort(rng)
    draw = partial(nested.draw_controls, OUTCOME, data, seed=rng)
    pairs, fives = draw(1), draw(4, caliper={"age": 1})
    yield "pairs", "clogit", lambda: table(on_sets(pairs, data))
    yield "four controls, within a caliper", "clogit", lambda: table(on_sets(fives, data))
    yield "pairs merged by year", "clogit", lambda: table(on_sets(pairs, data, "floor(time)"))
    yield "pairs", "pool of clogit", partial(pooled, rng, data, partial(on_sets, pairs))

    data = data.assign(subcohort=nested.draw_subcohort(data, 500, seed=rng))
    arguments = f"{OUTCOME} ~ {TERMS}", nested.CaseCohort("subcohort")
    for name, analysis in {
        "coxph": partial(nested.coxph, *arguments),
        "coxph, small_sample": partial(nested.coxph, *arguments, small_sample=True),
    }.items():
        yield "case-cohort", f"pool of {name}", partial(pooled, rng, data, analysis)

    # Only here does the analysis see every row that the imputation did, as Rubin's rules assume.
    whole = partial(nested.coxph, f"{OUTCOME} ~ {TERMS}", "1")
    yield "whole cohort", "pool of coxph", partial(pooled, rng.spawn(1)[0], data, whole)


def main() -> None:
    simulation = from_command_line(study, __doc__, replicates=600)
    summary = simulation.intervals(lambda design, estimator, term: TRUTH[term])
    columns = {}
    for term in TRUTH:
        own = summary.xs(term, level="quantity")
        columns[f"bias, {term}"] = own.bias.map("{:.3f}".format)
        columns[f"SE / SD, {term}"] = (own.std_error / own.spread).map("{:.2f}".format)
        columns[f"coverage, {term}"] = own.coverage.map("{:.1f}".format)
    columns["null rejected"] = simulation.rejections().map("{:.1f}".format)
    print(markdown(pd.DataFrame(columns).loc[own.index].reset_index()), end="\n\n")
    print(simulation.report_problems())


if __name__ == "__main__":
    main()
