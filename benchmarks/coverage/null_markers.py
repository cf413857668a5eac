"""How often scan rejects null markers.

    python -m benchmarks.coverage.null_markers [DESIGN [STUDIES [MARKERS]]] [--categorical]
    python -m benchmarks.coverage.null_markers few-sets [STUDIES]

Each study is a new simulated cohort of 20,000 with about 190 cases, in which one confounder doubles
the hazard per standard deviation. DESIGN is one of DESIGNS, or "matched" for clogit_scan.
"few-sets" gives the coverage of clogit_scan in small studies, with and without small_sample.
"""

import argparse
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
CATEGORICAL = {
    "three equal levels": (1 / 3, 2 / 3),
    "genotype, 30% allele": (0.7**2, 1 - 0.3**2),
    "genotype, 15% allele": (0.85**2, 1 - 0.15**2),
    "five levels, one of 3%": (0.4, 0.7, 0.87, 0.97),
}
"""Each kind's cumulative shares."""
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
    """A row for each marker."""
    each = table.drop_duplicates("marker")
    return pd.DataFrame({"score": each["p_value"], "Wald": each["p_wald"]})


def null_rates(
    design: str, studies: int, markers: int, seed: int = 1, *, categorical: bool = False
) -> pd.DataFrame:
    """For each kind of marker and each test, the share that is rejected, over the nominal share."""
    rng, found = np.random.default_rng(seed), []

    kinds = list(CATEGORICAL if categorical else KINDS)

    def make(sample: pd.DataFrame) -> np.ndarray:
        shape, confounder = (len(sample), markers), sample[["confounder"]].to_numpy()
        if categorical:
            codes = [np.searchsorted(shares, rng.random(shape)) for shares in CATEGORICAL.values()]
            return np.array([*"abcde"])[np.hstack(codes)]
        return np.hstack([kind(rng.normal(size=shape), confounder) for kind in KINDS.values()])

    for _ in range(studies):
        table = p_values(scanned(design, cohort(rng), rng, make))
        found.append(table.set_axis(np.repeat(kinds, markers)))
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


def few_sets(studies: int, seed: int = 1) -> pd.DataFrame:
    """The percentage of intervals that cover, among those of finite estimates."""
    rng, rows, effects = np.random.default_rng(seed), [], {"normal": 0, "log-normal": 0, "20%": 0.7}
    for sets, size, confounders in [(20, 2, 0), (30, 3, 3), (50, 2, 7), (100, 2, 7)]:
        names = [f"z{k}" for k in range(confounders)]
        formula = " + ".join(["case ~ strata(set)", *names])
        for _ in range(studies):
            z, noise = (rng.normal(size=(sets * size, k)) for k in (confounders, 3))
            markers = [noise[:, 0], np.exp(noise[:, 1]), 1.0 * (noise[:, 2] > special.ndtri(0.8))]
            # The row with the greatest predictor plus Gumbel noise follows the conditional model.
            utility = 0.3 * z.sum(axis=1) + effects["20%"] * markers[2] + rng.gumbel(size=len(z))
            case = utility == utility.reshape(sets, size).max(axis=1).repeat(size)
            data = pd.DataFrame(z, columns=names).assign(case=case, set=np.arange(len(z)) // size)
            data[list(effects)] = np.transpose(markers)
            for small in (False, True):
                with warnings.catch_warnings(action="ignore", category=nested.NestedCohortWarning):
                    found = nested.clogit_scan(
                        formula, data, markers=list(effects), small_sample=small, verbose=False
                    )
                for row in found.tidy().dropna(subset="estimate").itertuples():
                    covered = row.conf_low <= effects[row.marker] <= row.conf_high
                    rows.append((sets, confounders, small, row.marker, 100.0 * covered))
    keys = ["sets", "confounders", "small_sample", "marker"]
    return pd.DataFrame(rows, columns=[*keys, "covered"]).pivot_table("covered", keys[:2], keys[2:])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "design", nargs="?", default="case-cohort", choices=[*DESIGNS, "matched", "few-sets"]
    )
    parser.add_argument("studies", nargs="?", type=int, default=200)
    parser.add_argument("markers", nargs="?", type=int, default=500)
    parser.add_argument("--categorical", action="store_true", help="markers with levels")
    design, studies, markers, categorical = vars(parser.parse_args()).values()
    if design == "few-sets":
        print(f"Coverage in {studies:,} studies\n{few_sets(studies).round(1).to_string()}")
    else:
        print(f"{design}: {studies * markers:,} null markers of each kind; rejections over nominal")
        rates = null_rates(design, studies, markers, categorical=categorical)
        print(rates.round(2).to_string(), flush=True)
        if not categorical:
            print(f"Power in {2 * studies:,} studies\n{power(design, 2 * studies).round(3)}")
