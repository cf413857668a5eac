"""How the benchmarks time a call, and the rows of their table."""

import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

MILLION = 1_000_000
PEER_SCRIPTS = Path(__file__).resolve().parents[1] / "peers"

Row = tuple[str, str, str, str]
"""What was timed, our time, a ratio, and its target."""


def seconds(call: Callable[[], object]) -> float:
    """The best of five to fifty warm runs."""
    call()
    runs: list[float] = []
    while len(runs) < 5 or (sum(runs) < 1 and len(runs) < 50):
        start = time.perf_counter()
        call()
        runs.append(time.perf_counter() - start)
    return min(runs)


def through_tidy(analysis: Callable, data: pd.DataFrame) -> float:
    return seconds(lambda: analysis(data).tidy())


def duration(value: float) -> str:
    return f"{value:.2f} s" if value >= 1 else f"{1000 * value:.0f} ms"


def sort_time(data: pd.DataFrame) -> float:
    """The seconds for a stable sort of a cohort's times, the unit of most ratios."""
    times = data["time"].to_numpy()
    return seconds(lambda: np.argsort(times, kind="stable"))
