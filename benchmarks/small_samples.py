"""Coverage and the size of tests at the sizes of real studies, with and without `small_sample`.

Run with python benchmarks/small_samples.py.
"""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import real_sizes as real
from simulation import Analysis, Simulation, from_command_line, markdown

import nestedcohort as nested

COLUMNS = ["estimate", "std_error", "conf_low", "conf_high"]
ZINC, RARE, SKEWED, MATCHED = "like zinc", "rare disease", "rare disease, skewed", "matched 1:1"
EFFICIENT = "like zinc, Efficient"
AGE = 70.0
PROFILE = pd.DataFrame({"x": 0.0, "z": 0.0, "age0": 0.0, "centre": ["c0"]}, index=["survival"])


def zinc_like(data: pd.DataFrame, design: Any, small: bool) -> dict[str, Analysis]:
    """`decoy` is measured with zinc, and has no effect."""
    given, outcome = (design, data), real.ZINC_OUTCOME
    at: dict[str, Any] = {"timeofinterest": real.ZINC_TIME, "verbose": False, "small_sample": small}

    def cox(exposure: str) -> Any:
        formula = f"{outcome} ~ {exposure} + {real.ZINC_CONFOUNDERS}"
        return nested.coxph(formula, *given, small_sample=small)

    def coefficients() -> pd.DataFrame:
        # Levels h4 to h6 have fewer than ten sampled members.
        table = cox("q").tidy().set_index("term")[COLUMNS]
        return table[~table.index.isin(["histh3", "histh4", "histh5", "histh6"])]

    def stdsurv() -> pd.DataFrame:
        terms = outcome, "q", real.ZINC_CONFOUNDERS
        fit = nested.stdsurv(*terms, *given, "Q4", standardize="cohort", **at)
        tables = fit.survtable, fit.riskdifftable.iloc[:1], fit.PARtable
        return pd.concat(each.iloc[:, :4].set_axis(COLUMNS, axis=1) for each in tables)

    def km() -> pd.DataFrame:
        fit = nested.km(f"{outcome} ~ q", *given, **at)
        return fit.tidy(real.ZINC_TIME).set_index("group")[COLUMNS]

    return {
        "coxph": coefficients,
        "km": km,
        "stdsurv": stdsurv,
        "anova": lambda: cox("q + decoy").anova().tidy().iloc[[1]][["p_value"]],
        "km.test": lambda: nested.km(f"{outcome} ~ decoy", *given, **at).test().tidy()[["p_value"]],
    }


def regression(
    formula: str, design: Any, data: pd.DataFrame, small: bool, null: str
) -> dict[str, Analysis]:
    """`null` is a term that has no effect, and `decoy` a factor that has none."""
    fit = cache(lambda: nested.coxph(formula, design, data, small_sample=small))
    outcome, more = formula.split("~")[0], {"verbose": False, "small_sample": small}
    return {
        "coxph": lambda: fit().tidy().set_index("term")[COLUMNS],
        "anova": lambda: fit().anova().tidy().set_index("term").loc[[null], ["p_value"]],
        "km.test": lambda: (
            nested.km(f"{outcome} ~ decoy", design, data, **more).test().tidy()[["p_value"]]
        ),
        "cuminc.test": lambda: (
            nested.cuminc(f"{outcome} ~ decoy", design, data, **more).test().tidy()[["p_value"]]
        ),
    }


def studies(rng: np.random.Generator, small: bool) -> dict[str, dict[str, Analysis]]:
    def with_decoy(data: pd.DataFrame, like: str, levels: int) -> pd.DataFrame:
        codes = np.where(data[like].isna(), -1, rng.integers(levels, size=len(data)))
        return data.assign(decoy=pd.Categorical.from_codes(codes, range(levels)))

    zinc = with_decoy(real.zinc_like(rng), "q", 4)
    rare = with_decoy(real.rare_case_cohort(rng, skewed=False), "marker", 3)
    skewed = real.rare_case_cohort(rng)
    matched = with_decoy(real.matched_ncc(rng), "x", 3)
    efficient = zinc_like(zinc, nested.Efficient(real.ZINC_SAMPLING, "hist + age"), small)
    subcohort, formula = nested.CaseCohort("sub"), real.CASE_COHORT_FORMULA
    risk_sets = nested.NestedCaseControl(**real.NCC_DESIGN)
    return {
        ZINC: zinc_like(zinc, real.ZINC_SAMPLING, small),
        EFFICIENT: efficient,
        RARE: regression(formula, subcohort, rare, small, "alcohol"),
        SKEWED: {"coxph": regression(formula, subcohort, skewed, small, "")["coxph"]},
        MATCHED: regression(real.NCC_FORMULA, risk_sets, matched, small, "age0"),
    }


def study(rng: np.random.Generator) -> Iterator[tuple[str, str, Analysis]]:
    seed = rng.integers(2**32)
    for small in (False, True):
        for name, analyses in studies(np.random.default_rng(seed), small).items():
            for estimator, analysis in analyses.items():
                yield name, f"{estimator}{'*' * small}", analysis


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
