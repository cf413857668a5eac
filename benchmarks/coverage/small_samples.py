"""Coverage and the size of tests at the sizes of real studies, with and without `small_sample`.

Run with python -m benchmarks.coverage.small_samples.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import nestedcohort as nested
from benchmarks.coverage import real_sizes as real
from benchmarks.coverage.intervals import standardized
from benchmarks.simulation import Analysis, Simulation, both_ways, from_command_line, markdown
from nestedcohort.core.variance.intervals import COLUMNS

ZINC, RARE, SKEWED, MATCHED = "like zinc", "rare disease", "rare disease, skewed", "matched 1:1"
EFFICIENT = "like zinc, Efficient"


def _coefficients(fit: Any) -> pd.DataFrame:
    """Levels h3 to h6 have fewer than ten sampled members."""
    table: pd.DataFrame = fit.tidy().set_index("term")[list(COLUMNS)]
    return table[~table.index.isin(["histh3", "histh4", "histh5", "histh6"])]


def _tests(terms: str, outcome: str, given: tuple, time: float) -> dict[str, Analysis]:
    """`decoy` is a factor that is measured on the sample, and has no effect."""
    return both_ways(
        "anova",
        lambda: nested.coxph(f"{outcome} ~ decoy + {terms}", *given),
        lambda fit: fit.anova().tidy().head(1)[["p_value"]],
    ) | both_ways(
        "km.test",
        lambda: nested.km(f"{outcome} ~ decoy", *given, timeofinterest=time, verbose=False),
        lambda fit: fit.test().tidy()[["p_value"]],
    )


def zinc_like(*given: Any) -> dict[str, Analysis]:
    outcome, confounders, time = real.ZINC_OUTCOME, real.ZINC_CONFOUNDERS, real.ZINC_TIME
    at: dict[str, Any] = {"timeofinterest": time, "verbose": False}
    return (
        both_ways(
            "coxph", lambda: nested.coxph(f"{outcome} ~ q + {confounders}", *given), _coefficients
        )
        | both_ways(
            "km",
            lambda: nested.km(f"{outcome} ~ q", *given, **at),
            lambda fit: fit.tidy(time).set_index("group"),
        )
        | both_ways(
            "stdsurv",
            lambda: nested.stdsurv(
                outcome, "q", confounders, *given, "Q4", standardize="cohort", **at
            ),
            standardized,
        )
        | _tests(confounders, outcome, given, time)
    )


def regression(formula: str, *given: Any, time: float | None = None) -> dict[str, Analysis]:
    analyses = both_ways("coxph", lambda: nested.coxph(formula, *given), _coefficients)
    outcome, terms = formula.split("~")
    return analyses if time is None else analyses | _tests(terms, outcome, given, time)


def study(rng: np.random.Generator) -> Iterator[tuple[str, str, Analysis]]:
    def with_decoy(data: pd.DataFrame, like: str, levels: int) -> pd.DataFrame:
        codes = np.where(data[like].isna(), -1, rng.integers(levels, size=len(data)))
        return data.assign(decoy=pd.Categorical.from_codes(codes, range(levels)))

    zinc = with_decoy(real.zinc_like(rng), "q", 4)
    rare = with_decoy(real.rare_case_cohort(rng, skewed=False), "marker", 3)
    matched = with_decoy(real.matched_ncc(rng), "x", 3)
    subcohort, formula = nested.CaseCohort("sub"), real.CASE_COHORT_FORMULA
    studies = {
        ZINC: zinc_like(real.ZINC_SAMPLING, zinc),
        EFFICIENT: zinc_like(nested.Efficient(real.ZINC_SAMPLING, "hist + age"), zinc),
        RARE: regression(formula, subcohort, rare, time=5),
        SKEWED: regression(formula, subcohort, real.rare_case_cohort(rng)),
        MATCHED: regression(
            real.NCC_FORMULA, nested.NestedCaseControl(**real.NCC_DESIGN), matched, time=70
        ),
    }
    for name, analyses in studies.items():
        for estimator, analysis in analyses.items():
            yield name, estimator, analysis


def truth(design: str, estimator: str, quantity: str) -> float:
    if design == MATCHED:
        centres = {f"centrec{i}": 0.8 * i / 7 for i in range(8)}
        return float((real.NCC_TRUTH | centres)[quantity])
    if design in (RARE, SKEWED):
        return float(real.CASE_COHORT_TRUTH[quantity])
    zinc = real.zinc_like_truth()
    curves = dict(zip(["Q1", "Q2", "Q3", "Q4"], zinc["survival"], strict=True))
    others = {"Crude": zinc["crude"], "Q4 - Q1": zinc["difference"], "PAR": zinc["par"]}
    return float((zinc["coef"] | curves | others)[quantity])


def side_by_side(values: "pd.Series[float]") -> pd.DataFrame:
    """The default beside the corrected, whose estimators are starred."""
    table = values.rename("value").reset_index()
    table["errors"] = np.where(table.estimator.str.endswith("*"), "small_sample", "default")
    table["estimator"] = table.estimator.str.rstrip("*")
    keys = [name for name in table if name not in ("value", "errors")]
    return table.pivot_table("value", keys, "errors", sort=False).round(1).reset_index()


def report(simulation: Simulation) -> str:
    intervals = simulation.intervals(truth)
    # A study that is refused, or whose coefficient is infinite, gives no interval to judge.
    given = (
        simulation.results.dropna(subset="conf_low")
        .groupby(["design", "estimator", "quantity"])
        .size()
    )
    coverage = intervals.coverage * simulation.replicates / given.reindex(intervals.index)
    blocks = [
        "Coverage of 95% intervals",
        markdown(side_by_side(coverage)),
        "Rejections at 5% under the null hypothesis",
        markdown(side_by_side(simulation.rejections())),
        simulation.report_problems(),
    ]
    return "\n\n".join(blocks)


if __name__ == "__main__":
    print(report(from_command_line(study, __doc__, replicates=2000)))
