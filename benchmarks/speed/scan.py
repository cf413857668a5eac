"""The speed and memory of scan, beside loops of coxph and of R's cch.

    python -m benchmarks.speed.scan

A loop's time grows in step with the markers, so it is timed on the first twenty.
"""

import subprocess
import tempfile
import tracemalloc
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import nestedcohort as nested
from benchmarks.speed.cohort import cohort
from benchmarks.speed.timing import PEER_SCRIPTS, Row, duration, seconds

MODEL = "Surv(time, case) ~ sex + stage + age"
DESIGN = nested.CaseCohort("subcohort")
SIZE, SAMPLED, MARKERS, LOOPED = 40_000, 4000, 3000, 20


def study() -> tuple[pd.DataFrame, pd.Index]:
    """A cohort, and the 4,000 who are its cases or in its subcohort."""
    data = cohort(SIZE)
    order = np.random.default_rng(1).permutation(SIZE)
    others = np.cumsum(data["case"].to_numpy()[order] == 0)
    data["subcohort"] = data.index.isin(order[others <= SAMPLED - data["case"].sum()]).astype(int)
    return data, data.index[(data["subcohort"] == 1) | (data["case"] == 1)]


def proteins(sampled: pd.Index, count: int) -> pd.DataFrame:
    values = np.random.default_rng(2).normal(size=(count, len(sampled))).T
    return pd.DataFrame(values, sampled, [f"protein{j}" for j in range(count)], copy=False)


def cch(sample: pd.DataFrame, ours: pd.Series) -> float | None:
    """R's seconds for one marker, if R is there. Its estimates must be ours."""
    with tempfile.TemporaryDirectory() as folder:
        sample.to_csv(path := Path(folder) / "sample.csv", index=False)
        command = ["Rscript", PEER_SCRIPTS / "scan.R", path, str(SIZE)]
        try:
            done = subprocess.run(command, capture_output=True, text=True, check=True)
        except FileNotFoundError:
            return None
    each, *theirs = map(float, done.stdout.splitlines()[-1].split())
    np.testing.assert_allclose(ours, theirs, atol=1e-4)
    return each


def rows() -> Iterator[Row]:
    data, sampled = study()
    panel = proteins(sampled, MARKERS)

    def scan(markers: pd.DataFrame) -> pd.DataFrame:
        return nested.scan(MODEL, DESIGN, data, markers=markers, n_jobs=1, verbose=False).tidy()

    few = panel.iloc[:, :LOOPED]
    joined, ours = data.join(few), seconds(lambda: scan(panel))
    loop = seconds(lambda: [nested.coxph(f"{MODEL} + {m}", DESIGN, joined).tidy() for m in few])
    each = cch(joined.loc[sampled], scan(few)["estimate"])
    for peer, one, target in (("coxph", loop / LOOPED, "15×"), ("cch", each, "100×")):
        what = f"scan against a loop of {peer}, {MARKERS:,} markers, {SAMPLED:,} sampled"
        ratio = "missing" if one is None else f"{one * MARKERS / ours:.0f}× as fast"
        yield what, duration(ours), ratio, target

    panel = proteins(sampled, 10 * MARKERS)
    tracemalloc.start()
    scan(panel)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    yield f"scan, {10 * MARKERS:,} markers", "–", f"{peak / 1e9:.2f} GB beyond them", "0.5 GB"


if __name__ == "__main__":
    for row in rows():
        print(*row, sep=" | ", flush=True)
