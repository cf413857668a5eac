"""Coverage of estimates that are derived by arithmetic, in real cohorts' case-cohort samples.

python -m benchmarks.coverage.derived

Each replicate resamples a cohort, so that the truth is the whole cohort's own estimate. The assays'
errors, the centres and the gaps in age are simulated. Every analysis is sound, so the script also
counts their warnings, by code. It needs Rscript and R's survival package.
"""

import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

import nestedcohort as nested
from benchmarks.coverage.cohorts import Cohort, cohorts
from benchmarks.coverage.real_cohorts import OUTCOME
from benchmarks.simulation import SEED, Analysis, Simulation, from_command_line, markdown

NAMES = ("flchain", "rotterdam", "nwtco")
RELIABILITY = 2 / 3  # The marker's share of an assay's variance.
CENTRES = 4
COPIES = 100  # Of the cohort, over which the truth averages out the assays' errors.
CODES = (
    "divisor-near-zero",
    "different-members",
    "zero-in-ratio",
    "not-imputations",
    "studies-share-members",
    "left-out-of-a-meta-analysis",
)


def cox(terms: str, study: nested.Study, subset: str | None = None) -> Any:
    return nested.coxph(f"{OUTCOME} ~ {terms}", study, subset=subset)


def reri(study: nested.Study, cohort: Cohort) -> Any:
    b = cox("high * group + age", study).estimates()
    x, z, xz = b["high"], b["group"], b["high:group"]
    return np.exp(x + z + xz) - np.exp(x) - np.exp(z) + 1


def share_explained(study: nested.Study, cohort: Cohort) -> Any:
    without, given = (cox(f"group + age{more}", study).estimates() for more in ("", " + marker"))
    return 1 - given["group"] / without["group"]


def corrected_ratio(study: nested.Study, cohort: Cohort) -> Any:
    terms = f"first + {cohort.confounders}"
    slope = nested.glm(f"second ~ {terms}", study, subset="repeated").estimates()
    return np.exp(cox(terms, study).estimates()["first"] / slope["first"])


def risk_ratio(study: nested.Study, cohort: Cohort) -> Any:
    curves = nested.km(f"{OUTCOME} ~ high", study, verbose=False)
    risk = curves.estimates(cohort.horizon, of="risk")
    low, high = risk
    return risk[high] / risk[low]


def centres(study: nested.Study, cohort: Cohort) -> Any:
    fits = {str(k): cox("high + age", study, f"centre == {k}") for k in range(CENTRES)}
    return nested.meta(fits).estimates()["high"]


def imputations(study: nested.Study, cohort: Cohort) -> Any:
    """The subset is on the imputed variable, so the two fits differ in their members."""
    each = (study.assign(filled=lambda data, k=k: data[f"age{k}"]) for k in range(2))
    fits = [cox("high + filled", own, f"filled > {cohort.data.age.median()}") for own in each]
    return nested.pool(fits).estimates()["high"]


JUDGED = {"RERI": reri, "share explained": share_explained, "corrected ratio": corrected_ratio}
WATCHED = {"risk ratio": risk_ratio, "meta": centres, "pool": imputations}
"""These are run only for their warnings."""


def assayed(data: pd.DataFrame, cohort: Cohort, rng: np.random.Generator) -> pd.DataFrame:
    """Add two assays of the marker. The second is of a random third of the members."""
    spread = cohort.data.marker.std() * np.sqrt(1 / RELIABILITY - 1)
    first, second = rng.normal(data.marker, spread, (2, len(data)))
    repeated = rng.random(len(data)) < 1 / 3
    return data.assign(first=first, second=np.where(repeated, second, np.nan), repeated=repeated)


def sample(cohort: Cohort, rng: np.random.Generator) -> nested.Study:
    data = cohort.data.sample(frac=1, replace=True, random_state=rng, ignore_index=True)
    data, size = assayed(data, cohort, rng), len(data)
    data["sub"] = nested.draw_subcohort(data, cohort.subcohort, seed=rng)
    data["centre"], hidden = rng.integers(CENTRES, size=size), rng.random(size) < 0.2
    for k in range(2):
        data[f"age{k}"] = data.age.mask(hidden, data.groupby("case").age.transform(rng.permutation))
    data.loc[~data["sub"] & (data.case == 0), ["marker", "high", "first", "second"]] = np.nan
    return nested.Study(data, nested.CaseCohort("sub"), measured="marker", outcome=OUTCOME)


def coded(derive: Callable[[], Any]) -> pd.DataFrame:
    """The estimate's row. Each warning is given again as its code, by which it is counted."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        table = derive().tidy()
    for warning in caught:
        warnings.warn(getattr(warning.message, "code", warning.message), stacklevel=1)
    return table


def analysed(rng: np.random.Generator) -> Iterator[tuple[str, str, Analysis]]:
    for name in NAMES:
        study = sample(cohort := cohorts()[name], rng)
        for quantity, derive in (JUDGED | WATCHED).items():
            yield name, quantity, partial(coded, partial(derive, study, cohort))


@cache
def whole(name: str) -> nested.Study:
    copies = pd.concat([cohorts()[name].data] * COPIES, ignore_index=True)
    return nested.Study(assayed(copies, cohorts()[name], np.random.default_rng(SEED)), "1")


def truth(name: str, quantity: str, _: str) -> float:
    if quantity not in JUDGED:
        return np.nan
    return JUDGED[quantity](whole(name), cohorts()[name]).tidy().estimate.item()


def without_error(name: str, *_: str) -> float:
    """The hazard ratio of the marker itself, at which the correction aims."""
    fit = cox(f"marker + {cohorts()[name].confounders}", whole(name))
    return np.exp(fit.coef["marker"])


def report(simulation: Simulation) -> str:
    def table(value: Callable[..., float], quantities: list[str]) -> str:
        found = simulation.intervals(cache(value)).droplevel("quantity").reset_index()
        return markdown(found[found.estimator.isin(quantities)].round(3))

    met = simulation.problems.drop_duplicates(["replicate", "design", "message"])
    counts = met.message.value_counts().reindex(list(dict.fromkeys([*CODES, *met.message])))
    return "\n\n".join(
        [
            table(truth, list(JUDGED)),
            "Against the hazard ratio of the marker without error:",
            table(without_error, ["corrected ratio"]),
            f"Of {simulation.replicates * len(NAMES):,} samples, those that met each warning:",
            markdown(counts.fillna(0).astype(int).rename("samples").reset_index()),
            simulation.report_problems(),
        ]
    )


if __name__ == "__main__":
    print(report(from_command_line(analysed, __doc__, replicates=600)))
