"""Time read_data on a wide panel with results below a limit, against the same panel without any.

    python -m benchmarks.speed.panels [ROWS] [COLUMNS] [REPEATS]

The readings take turns, and the best time of each is kept. The target is a ratio of at most 2.
The sheet has a tenth of the columns, because it is slow to write. The data are simulated.
"""

import sys
import tempfile
import timeit
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from nestedcohort import DataWarning, read_data

LIMIT = 0.28  # A tenth of the results lie below it.


def write(cells: np.ndarray, path: Path) -> Path:
    table = pd.DataFrame(cells).add_prefix("P").rename_axis("sample").rename(index="S{}".format)
    table.to_csv(path) if path.suffix == ".csv" else table.to_excel(path)
    return path


def compare(values: np.ndarray, folder: Path, suffix: str, repeats: int) -> None:
    below, cells = values < LIMIT, values.astype(object)
    clean = write(values, folder / f"clean{suffix}")
    bare = write(np.where(below, "<LOD", cells), folder / f"bare{suffix}")
    stated = write(np.where(below, f"<{LIMIT}", cells), folder / f"stated{suffix}")
    readers = {
        "clean": partial(read_data, clean),
        "<LOD, left as text": partial(read_data, bare),
        "<LOD, as half the limit": partial(read_data, bare, beyond_limit="half", limits=LIMIT),
        f"<{LIMIT}, as half the limit": partial(read_data, stated, beyond_limit="half"),
    }
    for read in list(readers.values())[2:]:
        np.testing.assert_allclose(read().iloc[:, 1:], np.where(below, LIMIT / 2, values))
    turns = [[timeit.timeit(read, number=1) for read in readers.values()] for _ in range(repeats)]
    best = list(map(min, zip(*turns, strict=True)))
    print(f"{suffix}, {len(values):,} rows, {values.shape[1]:,} columns, pandas {pd.__version__}")
    for name, time in zip(readers, best, strict=True):
        print(f"  {name:28} {time:5.2f} s  {time / best[0]:.2f}x")


def main(rows: int = 1000, columns: int = 7000, repeats: int = 3) -> None:
    warnings.simplefilter("ignore", DataWarning)
    values = np.random.default_rng(1).lognormal(size=(rows, columns)).round(4)
    with tempfile.TemporaryDirectory() as folder:
        compare(values, Path(folder), ".csv", repeats)
        compare(values[:, : columns // 10], Path(folder), ".xlsx", repeats)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
