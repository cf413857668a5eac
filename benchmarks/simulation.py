"""What the simulations share: the runner, the ways to draw a sample, and the tables."""

import argparse
import re
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from numpy.typing import ArrayLike, NDArray
from tqdm import tqdm

import nestedcohort as nested

SEED = 1
KEYS = ["design", "estimator"]

Analysis = Callable[[], pd.DataFrame]
"""Fit a model, and return a row for each quantity with the columns of `tidy()`."""

Analysed = Callable[[np.random.Generator], Iterable[tuple[str, str, Analysis]]]
"""Simulate a cohort, and list its analyses, each with the name of its design and estimator."""


@dataclass(frozen=True)
class Simulation:
    """Every replicate's `results`, and the errors and warnings that they met."""

    replicates: int
    results: pd.DataFrame
    problems: pd.DataFrame

    def intervals(self, truth: Callable[[str, str, str], float]) -> pd.DataFrame:
        """Summarize each design, estimator and quantity. A failed replicate does not cover."""
        rows = {}
        estimated = self.results.dropna(subset="estimate")
        for key, own in estimated.groupby([*KEYS, "quantity"], sort=False):
            value = truth(*map(str, key))
            covered = (own.conf_low <= value) & (value <= own.conf_high)
            rows[key] = {
                "truth": value,
                "mean": own.estimate.mean(),
                "bias": own.estimate.mean() - value,
                "spread": own.estimate.std(),
                "std_error": np.sqrt((own.std_error**2).mean()),
                "coverage": 100 * covered.sum() / self.replicates,
                "failed": self.replicates - len(own),
            }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis([*KEYS, "quantity"])

    def rejections(self) -> "pd.Series[float]":
        """The percentage of each design's tests that reject at 5%."""
        tests = self.results.dropna(subset="p_value")
        return 100 * (tests.p_value < 0.05).groupby([tests[k] for k in KEYS], sort=False).mean()

    def report_sizes(self) -> str:
        """The rejections as a table, and the problems."""
        sizes = self.rejections().unstack(sort=False).round(1).reset_index()
        title = f"Per cent of {self.replicates:,} true nulls that are rejected at 5%"
        return "\n\n".join([title, markdown(sizes), self.report_problems()])

    def report_problems(self) -> str:
        """How many replicates met each error or warning, by design."""
        if self.problems.empty:
            return "No replicate failed or warned."
        groups = self.problems.groupby(["design", "kind", "message"], sort=False)
        return markdown(groups.replicate.nunique().rename("replicates").reset_index())


def run(analysed: Analysed, replicates: int, jobs: int = 1) -> Simulation:
    """Replicate a study. Each replicate has its own stream, so `jobs` changes no result."""
    seeds = np.random.SeedSequence(SEED).spawn(replicates)
    tasks = (delayed(_replicate)(analysed, number, seed) for number, seed in enumerate(seeds))
    results, problems = [], []
    for rows, met in tqdm(Parallel(jobs, return_as="generator")(tasks), total=replicates):
        results += rows
        problems += met
    lead = ["replicate", *KEYS]
    numbers = ["estimate", "std_error", "conf_low", "conf_high", "p_value"]
    return Simulation(
        replicates,
        pd.DataFrame(results, columns=[*lead, "quantity", *numbers]),
        pd.DataFrame(problems, columns=[*lead, "kind", "message"]),
    )


def _replicate(
    analysed: Analysed, number: int, seed: np.random.SeedSequence
) -> tuple[list[dict[object, object]], list[dict[object, object]]]:
    results: list[dict[object, object]] = []
    problems: list[dict[object, object]] = []
    for design, estimator, analysis in analysed(np.random.default_rng(seed)):
        key: dict[object, object] = {"replicate": number, "design": design, "estimator": estimator}
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                table = analysis()
            except nested.NestedCohortError as error:
                problems.append(key | {"kind": "failed", "message": _gist(error)})
            else:
                for quantity, *row in table.itertuples():
                    values = dict(zip(table.columns, row, strict=True))
                    results.append(key | values | {"quantity": quantity})
        problems += [key | {"kind": "warned", "message": _gist(w.message)} for w in caught]
    return results, problems


def _gist(message: object) -> str:
    """The first clause without its counts, so that like messages are tallied together."""
    clause = re.split(r"[.:] ", str(message))[0]
    return re.sub(
        r"(?<![\w=])\d[\d,.]*( member)?s?", lambda m: "# members" if m[1] else "#", clause
    )


def both_ways(
    name: str, fit: Callable[[], Any], table: Callable[[Any], pd.DataFrame]
) -> dict[str, Analysis]:
    """An analysis by default and, starred, as with `small_sample=True`. They share one study."""
    once = cache(fit)

    def corrected() -> Any:
        return once()._call.run(samplingmod=once().study, small_sample=True)

    return {name: lambda: table(once()), f"{name}*": lambda: table(corrected())}


def from_command_line(analysed: Analysed, description: str | None, replicates: int) -> Simulation:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--replicates", type=int, default=replicates, help="default: %(default)s")
    parser.add_argument("--jobs", type=int, default=1, help="processes; -1 for every core")
    options = parser.parse_args()
    if options.replicates < 2 or options.jobs == 0:
        parser.error("--replicates must be at least 2, and --jobs must not be 0")
    return run(analysed, options.replicates, options.jobs)


def draw_strata(
    rng: np.random.Generator, stratum: ArrayLike, sizes: Iterable[int]
) -> NDArray[np.bool_]:
    """Draw a number of members from each of the strata 0, 1, …; a smaller one is taken whole."""
    data = pd.DataFrame({"stratum": np.asarray(stratum, dtype=int)})
    wanted = list(sizes)
    size = {code: min(wanted[code], n) for code, n in data.stratum.value_counts().items()}
    return nested.draw_subcohort(data, size, strata="stratum", seed=rng).to_numpy(copy=True)


def draw_risk_sets(
    rng: np.random.Generator,
    cohort: pd.DataFrame,
    controls: int,
    within: Mapping[str, float] | None = None,
) -> NDArray[np.bool_]:
    """Take each `case`, and controls at risk at its `time`, after any `entry`.

    `within` gives each matching variable its greatest distance from the case, 0 if exact.
    """
    outcome = "Surv(entry, time, case)" if "entry" in cohort else "Surv(time, case)"
    match = " + ".join(name for name, width in (within or {}).items() if not width) or None
    caliper = {name: width for name, width in (within or {}).items() if width}
    sets = nested.draw_controls(outcome, cohort, controls, match=match, caliper=caliper, seed=rng)
    return cohort.index.isin(sets.row)


def markdown(table: pd.DataFrame) -> str:
    rows = [list(table.columns), ["---"] * table.shape[1], *table.to_numpy().tolist()]
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in rows)
