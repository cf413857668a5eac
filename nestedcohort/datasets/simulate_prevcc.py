"""Simulated case-control studies with prevalent cases, in the design of Mandal's section 4.1."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from nestedcohort.core.numerics.arrays import Floats
from nestedcohort.errors import NestedCohortError

_COVARIANCE = np.array([[1, 0.5], [0.5, 1]])
_LONGEST_FOLLOW_UP = {0.1: (5, 15), 0.5: (0.6, 1.5), 0.9: (0.05, 0.15)}
"""For each share censored, the limits of uniform follow-up of incident and of prevalent cases."""
_BATCH, _MOST_BATCHES = 20_000, 2_000


def simulate_prevcc(
    controls: int = 500,
    incident: int = 500,
    prevalent: int = 500,
    *,
    beta: Sequence[float] = (1, -1),
    gamma: Sequence[float] = (1, -1),
    censoring: float = 0.1,
    xi: float = 30,
    backward: Any = None,
    seed: int | None = None,
) -> pd.DataFrame:
    """Simulate a study for `prevcc`, as Mandal, Qin and Pfeiffer do for their Table 1.

    Among controls, the covariates `x1` and `x2` are standard normal, with a correlation of 0.5.
    Survival after diagnosis is exponential, with a rate of 1 where both are 0. A prevalent case is
    one who is still alive after their backward time, which is the time from diagnosis to sampling.

    Parameters
    ----------
    controls, incident, prevalent : int, default 500
        The numbers of controls, of incident cases and of prevalent cases.
    beta : pair of float, default (1, -1)
        The log odds ratios of disease, for `x1` and `x2`.
    gamma : pair of float, default (1, -1)
        The log hazard ratios of death after diagnosis, for `x1` and `x2`.
    censoring : {0.1, 0.5, 0.9}, default 0.1
        Chooses one of the paper's three lengths of follow-up. With the default `beta` and `gamma`,
        about this share of the cases is censored.
    xi : float, default 30
        The longest backward time.
    backward : frozen SciPy distribution, optional
        The distribution of the backward time among all who were diagnosed, which is cut off at
        `xi`. By default it is uniform.
    seed : int, optional
        The same seed gives the same data.

    Returns
    -------
    DataFrame
        A row for each person: ``group`` ("control", "incident" or "prevalent"), ``x1`` and ``x2``,
        and for the cases ``entry``, ``exit`` and ``died``. ``attrs["simulated"]`` is True.

    Examples
    --------
    >>> import nestedcohort as nested
    >>> nested.simulate_prevcc(200, 100, 50, seed=1).group.value_counts().to_dict()
    {'control': 200, 'incident': 100, 'prevalent': 50}
    """
    sizes = {"controls": controls, "incident": incident, "prevalent": prevalent}
    for name, count in (sizes | {"seed": 0 if seed is None else seed}).items():
        if not (isinstance(count, Integral) and count >= 0):
            raise NestedCohortError(f"{name}={count!r} must be a whole number, 0 or more.")
    if not isinstance(censoring, Real) or censoring not in _LONGEST_FOLLOW_UP:
        raise NestedCohortError(f"censoring={censoring!r} must be the paper's 0.1, 0.5 or 0.9.")
    if not (isinstance(xi, Real) and 0 < xi < np.inf):
        raise NestedCohortError(f"xi={xi!r} must be a positive number.")
    if backward is not None and not hasattr(backward, "dist"):
        raise NestedCohortError("backward must be a frozen SciPy distribution, as expon(scale=5).")
    # Tilting a normal density by exp(xβ) moves its mean to Σβ.
    mean, log_ratios = _COVARIANCE @ _pair(beta, "beta"), _pair(gamma, "gamma")
    rng, root = np.random.default_rng(seed), np.linalg.cholesky(_COVARIANCE).T

    def diagnosed(size: int) -> Floats:
        """Rows of x1, x2, a backward time of 0 and the time of death."""
        x = mean + rng.standard_normal((size, 2)) @ root
        return np.column_stack([x, np.zeros(size), rng.exponential(np.exp(-x @ log_ratios))])

    healthy = rng.standard_normal((controls, 2)) @ root
    new, alive = diagnosed(incident), diagnosed(0)
    for _ in range(_MOST_BATCHES):
        if len(alive) >= prevalent:
            break
        batch = diagnosed(_BATCH)
        if backward is None:
            ago = rng.uniform(0, xi, _BATCH)
        else:
            ago = backward.rvs(size=_BATCH, random_state=rng)
        batch[:, 2] = ago
        alive = np.vstack([alive, batch[(ago > 0) & (ago <= xi) & (ago < batch[:, 3])]])
    else:
        raise NestedCohortError("Too few cases outlive their backward time. Lower xi or prevalent.")

    x1, x2, entry, death = np.vstack([new, alive[:prevalent]]).T
    end = entry + rng.uniform(0, np.repeat(_LONGEST_FOLLOW_UP[censoring], [incident, prevalent]))
    blank, codes = np.full(controls, np.nan), np.repeat([0, 1, 2], list(sizes.values()))
    frame = pd.DataFrame(
        {
            "group": pd.Categorical.from_codes(
                codes, pd.Index(["control", "incident", "prevalent"])
            ),
            "x1": np.append(healthy[:, 0], x1),
            "x2": np.append(healthy[:, 1], x2),
            "entry": np.append(blank, entry),
            "exit": np.append(blank, np.minimum(death, end)),
            "died": np.append(blank, death <= end),
        }
    )
    frame.attrs["simulated"] = True
    return frame


def _pair(values: Any, name: str) -> Floats:
    numbers = list(values) if np.iterable(values) else []
    if len(numbers) != 2 or not all(isinstance(v, Real) and abs(float(v)) <= 20 for v in numbers):
        raise NestedCohortError(f"{name}={values!r} must be two log ratios, for x1 and x2.")
    return np.array(numbers, dtype=float)
