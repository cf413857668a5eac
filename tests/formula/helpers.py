"""Short ways from a formula and some columns to a frame or a matrix."""

from pathlib import Path

import numpy as np
import pandas as pd

from nestedcohort.formula import DataSource, Encoder, Formula

DATA = Path(__file__).parent / "data"


def cohort():
    return pd.read_csv(DATA / "cohort.csv")


def table(data):
    return DataSource(pd.DataFrame(data) if isinstance(data, dict) else data)


def frame(text, data):
    return Formula.parse(text, "formula", response=False).evaluate(table(data))


def variable(text, **columns):
    return frame(text, columns).variables[0]


def cells(variable):
    """Labels or numbers, with None for missing."""
    if variable.levels is None:
        return [None if np.isnan(value) else value for value in variable.values]
    return [None if code < 0 else variable.levels[code] for code in variable.values]


def model(text, data, intercept=True):
    """The complete rows' matrix, with its names and the rows' positions."""
    whole = frame(text, data)
    rows = np.flatnonzero(whole.present())
    complete = whole.take(rows)
    encoder = Encoder.learn(complete, intercept=intercept)
    return pd.DataFrame(encoder.matrix(complete), rows, list(encoder.names))
