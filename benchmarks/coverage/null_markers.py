"""How often scan rejects null markers.

    python -m benchmarks.coverage.null_markers [DESIGN [STUDIES [MARKERS]]]

Each study is a new simulated cohort of 20,000 with about 190 cases, in which one confounder doubles
the hazard per standard deviation. DESIGN is one of DESIGNS, or "matched" for clogit_scan.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import special

import nestedcohort as nested

LEVELS = (0.05, 0.001, 0.0001)
KINDS = {
    "normal": lambda noise, confounder: noise,
    "log-normal": lambda noise, confounder: np.exp(noise),
    "2% carriers": lambda noise, confounder: 1.0 * (noise > special.ndtri(0.98)),
    "skewed and confounded": lambda noise, confounder: np.exp(0.7 * confounder + 0.7 * noise),
}
DESIGNS = {
    "case-cohort": nested.CaseCohort("subcohort"),
    "prentice": nested.CaseCohort("subcohort", method="prentice"),
    "nested": nested.NestedCaseControl("Surv(time, case)", 2),
}


def cohort(rng: np.random.Generator, effect: float = 0.0) -> pd.DataFrame:
    """A cohort with a subcohort of 1,000, in which `exposure` has a log hazard ratio, `effect`."""
    size = 20_000
    confounder, exposure = rng.normal(size=(2, size))
    onset = rng.exponential(1000 / np.exp(0.7 * confounder + effect * exposure))
    end = rng.uniform(5, 10, size)
    columns = {"time": np.minimum(onset, end), "case": 1 * (onset < end), "exposure": exposure}
    columns |= {"confounder": confounder, "subcohort": rng.permutation(size) < 1000}
    return pd.DataFrame(columns)


def scanned(design: str, data: pd.DataFrame, rng: np.random.Generator, make) -> pd.DataFrame:
    """Draw a design's sample, and scan the markers that `make` gives its members."""
    rows = data.index[data["subcohort"] | (data["case"] == 1)]
    if design in ("nested", "matched"):
        sets = nested.draw_controls("Surv(time, case)", data, 2, seed=int(rng.integers(2**31)))
        rows = np.unique(sets["row"])
    options = {"markers": pd.DataFrame(make(data.loc[rows]), rows), "verbose": False}
    with warnings.catch_warnings():
        # Carriers who have no event have no finite estimate.
        warnings.filterwarnings("ignore", "No result for", nested.NestedCohortWarning)
        if design == "matched":
            sets = sets.join(data["confounder"], on="row")
            formula = "case ~ confounder + strata(set)"
            return nested.clogit_scan(formula, sets, id="row", **options).tidy()
        return nested.scan("Surv(time, case) ~ confounder", DESIGNS[design], data, **options).tidy()


def p_values(table: pd.DataFrame) -> pd.DataFrame:
    wald = 2 * special.ndtr(-(table["estimate"] / table["std_error"]).abs())
    return pd.DataFrame({"score": table["p_value"], "Wald": wald})


def null_rates(design: str, studies: int, markers: int, seed: int = 1) -> pd.DataFrame:
    """For each kind of marker and each test, the share that is rejected, over the nominal share."""
    rng, found = np.random.default_rng(seed), []

    def make(sample: pd.DataFrame) -> np.ndarray:
        shape, confounder = (len(sample), markers), sample[["confounder"]].to_numpy()
        return np.hstack([kind(rng.normal(size=shape), confounder) for kind in KINDS.values()])

    for _ in range(studies):
        table = p_values(scanned(design, cohort(rng), rng, make))
        found.append(table.set_axis(np.repeat(list(KINDS), markers)))
    p = pd.concat(found)
    rates = {level: (p < level).groupby(level=0, sort=False).mean() / level for level in LEVELS}
    return pd.concat(rates, axis=1).swaplevel(axis=1)[["score", "Wald"]]


def power(design: str, studies: int, seed: int = 1) -> pd.DataFrame:
    """The share of studies in which each test finds a normal marker with a hazard ratio of 1.25."""
    rng = np.random.default_rng(seed)
    tables = (
        scanned(design, cohort(rng, np.log(1.25)), rng, lambda sample: sample[["exposure"]])
        for _ in range(studies)
    )
    p = pd.concat(map(p_values, tables))
    return pd.DataFrame({level: (p < level).mean() for level in LEVELS})


if __name__ == "__main__":
    design = sys.argv[1] if len(sys.argv) > 1 else "case-cohort"
    studies, markers = [*map(int, sys.argv[2:]), *(200, 500)[len(sys.argv[2:]) :]]
    print(f"{design}: {studies * markers:,} null markers of each kind; rejections over nominal")
    print(null_rates(design, studies, markers).round(2).to_string(), flush=True)
    print(f"Power in {2 * studies:,} studies\n{power(design, 2 * studies).round(3)}")
