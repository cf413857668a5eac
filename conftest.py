"""Settings for the tests and the docstring examples alike."""

import os
import sys

import matplotlib
import pytest

matplotlib.use("Agg")
# Parallel workers inherit this, and so do not fight over the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
