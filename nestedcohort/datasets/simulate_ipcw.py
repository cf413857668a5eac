"""Simulated case-control samples of a cohort, after Molinaro's sections 3.1 and 3.2.

The paper gives the covariates' distributions and the end of study. It does not give those of the
times: the event's reproduce its true risks, and the censoring's are invented.
"""

from numbers import Integral, Real

import numpy as np
import pandas as pd

from nestedcohort.core.numerics.arrays import Bools, Floats, Ints, split_by
from nestedcohort.errors import NestedCohortError

_HIGH_GRADE, _EXPOSED, _YEARS = 0.38, 0.21, 10
_END_OF_STUDY = 15.0
_HAZARDS = np.array([12 / 440, 1 / 15])  # Per year, with a low and a high grade.
# Where censoring is informative, the exposure multiplies the hazards of the event and of censoring.
_INFORMATIVE = (5.0, 2.0)
_GRID = np.linspace(0, _END_OF_STUDY, 1501)


def simulate_ipcw(
    n: int = 5000,
    *,
    censoring: float = 0.7,
    matched: bool = False,
    informative: bool = False,
    seed: int | None = None,
) -> pd.DataFrame:
    """Simulate a cohort for `ipcw`, in which `grade` is measured on cases and one control each.

    The design follows that of Molinaro, van der Laan, Moore and Kerlikowske (2005).

    Parameters
    ----------
    n : int, default 5000
        The size of the cohort.
    censoring : float, default 0.7
        The expected share of the cohort in whom no event is seen, because they drop out or reach
        the end of the study at 15 years.
    matched : bool, default False
        Whether the controls are matched to the cases on `year`.
    informative : bool, default False
        Whether censoring is informative. If so, the `exposed` have 5 times the hazard of the event,
        and twice the hazard of dropping out. Otherwise the exposure has no effect.
    seed : int, optional
        The same seed gives the same data.

    Returns
    -------
    DataFrame
        A row for each member: ``time`` in years, ``event``, ``exposed``, the ``year`` of entry, and
        ``grade``, which is "low" or "high", or missing for those not sampled. ``true_time`` and
        ``true_grade`` are what no study would see: the uncensored time, and everyone's grade.
        ``attrs["simulated"]`` is True.

    Examples
    --------
    >>> import nestedcohort as nested
    >>> data = nested.simulate_ipcw(1000, seed=1)
    >>> int(data.grade.count()) == 2 * int(data.event.sum())
    True
    """
    if not (isinstance(n, Integral) and n > 0):
        raise NestedCohortError(f"n={n!r} must be a positive whole number.")
    if seed is not None and not (isinstance(seed, Integral) and 0 <= seed < 2**32):
        raise NestedCohortError(f"seed={seed!r} must be a whole number from 0 to 2**32 - 1.")
    event_ratio, censoring_ratio = _INFORMATIVE if informative else (1, 1)
    uncensored = _uncensored(_early_share(censoring, informative))

    # RandomState's stream is frozen, so a seed gives the same data on every version of NumPy.
    random = np.random.RandomState(seed)
    grade, exposed = random.binomial(1, _HIGH_GRADE, n), random.binomial(1, _EXPOSED, n)
    year = random.randint(_YEARS, size=n)
    onset = random.exponential(1 / (_HAZARDS[grade] * event_ratio**exposed))
    end = np.interp(-(random.uniform(size=n) ** (1 / censoring_ratio**exposed)), -uncensored, _GRID)
    event = onset <= end
    sampled = _case_control(event, year if matched else np.zeros_like(year), random)

    levels = pd.Index(["low", "high"])
    frame = pd.DataFrame(
        {
            "time": np.minimum(onset, end),
            "event": event.astype(np.int64),
            "exposed": exposed,
            "year": year + 1,
            "grade": pd.Categorical.from_codes(np.where(sampled, grade, -1), levels),
            "true_time": onset,
            "true_grade": pd.Categorical.from_codes(grade, levels),
        }
    )
    frame.attrs["simulated"] = True
    return frame


def true_risks(times: Floats, informative: bool = False) -> Floats:
    """The risks by some times with a low and a high grade, (2, T)."""
    survival = np.exp(-np.outer(_HAZARDS, times))
    among_exposed = survival ** (_INFORMATIVE[0] if informative else 1)
    return np.asarray(1 - (1 - _EXPOSED) * survival - _EXPOSED * among_exposed)


def _uncensored(early: float) -> Floats:
    """G on the grid, among the unexposed: a share `early` is Weibull, and the rest uniform."""
    return early * np.exp(-((_GRID / 3) ** 1.2)) + (1 - early) * (1 - _GRID / 60)


def _censored_share(early: float, informative: bool) -> float:
    seen = 0.0
    for share, (event_ratio, censoring_ratio) in (
        (1 - _EXPOSED, (1, 1)),
        (_EXPOSED, _INFORMATIVE if informative else (1, 1)),
    ):
        hazards = event_ratio * _HAZARDS[:, None]
        density = np.array([1 - _HIGH_GRADE, _HIGH_GRADE]) @ (hazards * np.exp(-hazards * _GRID))
        seen += share * float(np.trapezoid(density * _uncensored(early) ** censoring_ratio, _GRID))
    return 1 - seen


def _early_share(censoring: float, informative: bool) -> float:
    """The mixture that censors a given share of the cohort."""
    mixtures = np.linspace(0, 1, 21)
    shares = [_censored_share(early, informative) for early in mixtures]
    if not (isinstance(censoring, Real) and shares[0] <= censoring <= shares[-1]):
        raise NestedCohortError(
            f"censoring={censoring!r} must be a share from {shares[0] + 0.005:.2f} to "
            f"{shares[-1] - 0.005:.2f}, which is what this design can give."
        )
    return float(np.interp(censoring, shares, mixtures))


def _case_control(event: Bools, stratum: Ints, random: np.random.RandomState) -> Bools:
    """The cases, and as many of the others in each stratum, if it has that many."""
    sampled = event.copy()
    for rows in split_by(stratum, 1):
        sampled[random.permutation(rows[~event[rows]])[: event[rows].sum()]] = True
    return sampled
