"""Mandal's Table 1.

    python -m benchmarks.papers.mandal [--replicates R] [TABLE ...]

The tables are `paper` (all four methods at 10, 50 and 90% censoring), `backward` (a backward time
that is not uniform), `bootstrap` (coverage of the EM's intervals, which is slow) and `speed`.
All data are simulated.
"""

import argparse
import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import nestedcohort as nested
from benchmarks.simulation import KEYS, Analysis, Simulation, markdown, run

FORMULAS = "group ~ x1 + x2", "Surv(entry, exit, died) ~ x1 + x2"
TRUTH = {"β₁": 1.0, "β₂": -1.0, "γ₁": 1.0, "γ₂": -1.0}
METHODS = ("em", "cox", "joint", "ipcc")
TABLES = ("paper", "backward", "bootstrap", "speed")

# The paper's means and standard deviations, in the order of TRUTH.
PUBLISHED = {
    ("10%", "em"): ([1.00, -1.01, 1.03, -1.03], [0.07, 0.07, 0.04, 0.04]),
    ("10%", "cox"): ([1.00, -1.00, 1.00, -1.00], [0.06, 0.07, 0.05, 0.05]),
    ("10%", "joint"): ([1.00, -1.00, 1.00, -1.01], [0.06, 0.07, 0.04, 0.04]),
    ("10%", "ipcc"): ([1.00, -1.01, 1.02, -1.02], [0.07, 0.07, 0.10, 0.10]),
    ("50%", "em"): ([1.03, -1.04, 0.99, -0.99], [0.07, 0.07, 0.06, 0.06]),
    ("50%", "cox"): ([1.00, -1.00, 1.01, -1.00], [0.07, 0.08, 0.06, 0.06]),
    ("50%", "joint"): ([1.00, -1.00, 1.01, -1.01], [0.06, 0.07, 0.05, 0.05]),
    ("50%", "ipcc"): ([1.00, -1.01, 1.02, -1.03], [0.07, 0.07, 0.10, 0.10]),
    ("90%", "em"): ([0.84, -0.85, 0.78, -0.78], [0.07, 0.07, 0.07, 0.07]),
    ("90%", "cox"): ([0.92, -0.92, 1.02, -1.01], [0.12, 0.12, 0.15, 0.13]),
    ("90%", "joint"): ([1.00, -1.01, 1.02, -1.02], [0.07, 0.07, 0.06, 0.06]),
    ("90%", "ipcc"): ([1.00, -1.01, 1.02, -1.03], [0.07, 0.07, 0.10, 0.10]),
}


def study(table: str, rng: np.random.Generator) -> Iterator[tuple[str, str, Analysis]]:
    """One replicate: 500 people in each group, and ξ = 30."""
    seed = int(rng.integers(2**32))
    if table == "backward":
        backward = stats.expon(scale=1)
        data = nested.simulate_prevcc(censoring=0.5, backward=backward, seed=seed)
        for method in METHODS:
            yield "given", method, partial(_analyse, data, method, backward=backward)
        yield "taken as uniform", "em", partial(_analyse, data, "em")
    elif table == "bootstrap":
        data = nested.simulate_prevcc(censoring=0.5, seed=seed)
        yield "50%", "em", partial(_analyse, data, "em", n_boot=200, seed=seed)
    else:
        for censoring in (0.1, 0.5, 0.9):
            data = nested.simulate_prevcc(censoring=censoring, seed=int(rng.integers(2**32)))
            for method in METHODS:
                yield f"{censoring:.0%}", method, partial(_analyse, data, method)


def _analyse(
    data: pd.DataFrame, method: str, n_boot: int = 0, seed: int | None = None, **options: Any
) -> pd.DataFrame:
    se = "bootstrap" if method == "em" else "sandwich"
    fit = nested.prevcc(*FORMULAS, data, method=method, xi=30, se=se, n_boot=0, **options)
    fit = fit.bootstrap(n_boot, seed, verbose=False) if n_boot else fit
    return fit.tidy().set_axis(list(TRUTH))


def summary(simulation: Simulation) -> pd.DataFrame:
    return simulation.intervals(lambda design, method, quantity: TRUTH[quantity])


def report(simulation: Simulation) -> str:
    """Cells of 'mean (SD)' above the published ones, the coverage, and any warnings met."""
    rows = []
    for key, own in summary(simulation).groupby(KEYS, sort=False):
        cells = (f"{row.mean:.3f} ({row.spread:.3f})" for row in own.itertuples())
        covered = ", ".join(f"{share:.1f}" for share in own.coverage)
        rows.append([*key, *cells, covered if own.std_error.notna().all() else ""])
        if key in PUBLISHED:
            cells = (f"{mean:.2f} ({sd:.2f})" for mean, sd in zip(*PUBLISHED[key], strict=True))
            rows.append(["", "*published*", *cells, ""])
    table = pd.DataFrame(rows, columns=["design", "method", *TRUTH, "coverage, %"])
    return f"{markdown(table)}\n\n{simulation.report_problems()}\n"


def speed() -> str:
    """Processor seconds for a whole call, the least of three; and the ratio to method="cox"."""

    def seconds(data: pd.DataFrame, method: str, n_boot: int = 0) -> float:
        start = time.process_time()
        _analyse(data, method, n_boot, seed=1)
        return time.process_time() - start

    rows = []
    for size in (500, 7000):
        data = nested.simulate_prevcc(size, size, size, censoring=0.5, seed=1)
        least = {method: min(seconds(data, method) for _ in range(3)) for method in METHODS}
        cells = (f"{least[method]:.3f} ({least[method] / least['cox']:.1f})" for method in METHODS)
        rows.append([f"{3 * size:,}", *cells, f"{seconds(data, 'em', 200):.0f}"])
    return markdown(pd.DataFrame(rows, columns=["people", *METHODS, "em, 200 replicates"])) + "\n"


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=["paper"], metavar="TABLE")
    parser.add_argument("--replicates", type=int, default=500, help="default: %(default)s")
    options = parser.parse_args(arguments)
    if options.replicates < 2 or not set(options.tables) <= set(TABLES):
        parser.error(f"give at least 2 replicates, and tables among {', '.join(TABLES)}")
    for table in options.tables:
        text = (
            speed() if table == "speed" else report(run(partial(study, table), options.replicates))
        )
        print(text, flush=True)


if __name__ == "__main__":
    main()
