"""Time read_data against pandas.read_csv.

    python -m benchmarks.speed.reading [ROWS] [REPEATS]

The two take turns on the same file, and the best time of each is kept.
"""

import csv
import sys
import tempfile
import timeit
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.speed.cohort import cohort
from nestedcohort.io import read_data

# How each file is written, and what pandas has to be told. read_data is told nothing.
FORMS = {
    "plain CSV": ({}, {}),
    "Windows line ends": ({"lineterminator": "\r\n"}, {}),
    "quoted labels, NA": ({"quoting": csv.QUOTE_NONNUMERIC, "na_rep": "NA"}, {}),
    "semicolons, decimal commas": ({"sep": ";", "decimal": ","}, {"sep": ";", "decimal": ","}),
}


def wide_tables(rows: int = 300, columns: int = 20_000) -> dict[str, pd.DataFrame]:
    """Simulated omics tables, with a column for each gene."""
    rng = np.random.default_rng(1)
    cells = {
        "wide, expression": rng.normal(8, 1, (rows, columns)).round(3),
        "wide, genotypes as text": rng.choice(["AA", "AG", "GG"], (rows, columns)),
    }
    return {form: pd.DataFrame(values).add_prefix("gene") for form, values in cells.items()}


def main(rows: int = 1_000_000, repeats: int = 7) -> None:
    data = cohort(rows)
    files = {form: (data, *arguments) for form, arguments in FORMS.items()}
    files |= {form: (table, {}, {}) for form, table in wide_tables().items()}
    print(f"{rows:,} rows, best of {repeats}, pandas {pd.__version__}")
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "cohort.csv")
        for form, (table, written, told) in files.items():
            table.to_csv(file, index=False, **written)
            readers = partial(read_data, file), partial(pd.read_csv, file, **told)
            pd.testing.assert_frame_equal(*(read() for read in readers))
            turns = [[timeit.timeit(read, number=1) for read in readers] for _ in range(repeats)]
            ours, peer = map(min, zip(*turns, strict=True))
            print(f"{form:28} read_data {ours:.2f} s  read_csv {peer:.2f} s  {ours / peer:.2f}x")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
