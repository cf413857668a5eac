"""Time read_data against pandas.read_csv: python benchmarks/reading.py [ROWS] [REPEATS].

The two take turns on the same file, and the best time of each is kept.
"""

import csv
import sys
import tempfile
import timeit
from functools import partial
from pathlib import Path

import pandas as pd
from cohort import cohort

from nestedcohort.io import read_data

# How each file is written, and what pandas has to be told. read_data is told nothing.
FORMS = {
    "plain CSV": ({}, {}),
    "Windows line ends": ({"lineterminator": "\r\n"}, {}),
    "quoted labels, NA": ({"quoting": csv.QUOTE_NONNUMERIC, "na_rep": "NA"}, {}),
    "semicolons, decimal commas": ({"sep": ";", "decimal": ","}, {"sep": ";", "decimal": ","}),
}


def main(rows: int = 1_000_000, repeats: int = 7) -> None:
    data = cohort(rows)
    print(f"{rows:,} rows, best of {repeats}, pandas {pd.__version__}")
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "cohort.csv")
        for form, (written, told) in FORMS.items():
            data.to_csv(file, index=False, **written)
            readers = partial(read_data, file), partial(pd.read_csv, file, **told)
            pd.testing.assert_frame_equal(*(read() for read in readers))
            turns = [[timeit.timeit(read, number=1) for read in readers] for _ in range(repeats)]
            ours, peer = map(min, zip(*turns, strict=True))
            print(f"{form:28} read_data {ours:.2f} s  read_csv {peer:.2f} s  {ours / peer:.2f}x")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
