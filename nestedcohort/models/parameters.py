"""The arguments that many analyses share, described once for the `help()` of them all."""

import inspect
import re
from collections.abc import Callable
from typing import TypeVar

F = TypeVar("F", bound=Callable[..., object])

_SHARED = """
samplingmod : Study, design or str
    A declared `Study`; or how the sample was drawn, as a design such as `CaseCohort` or as the
    right-hand side of a binomial model of being sampled.
data : DataFrame
    The whole cohort, with missing values where nothing was measured. As in R, the measured are
    those who have every variable of the analysis. With a study, leave it out.
outputsamplingmod : bool
    Accepted for R's sake. The result always has `samplingmod`.
exposureofinterest : str
    The group that the others are compared with; by default the first.
timeofinterest : float
    When the groups are compared; by default at the end of follow-up.
start : float, optional
    Analyse only the follow-up after this time, as R's ``start.time``: the curves are then of those
    who are free of the event at it. By default they start when the first member enters.
censored : optional
    The status that means censoring. Required if the status is plain text.
glmlink : {"logit", "probit", "cloglog"}
    The link of the sampling model. A study has its own.
glmcontrol : dict, optional
    The sampling model's convergence tolerance ``epsilon`` and most iterations ``maxit``. A study
    has its own.
coxphcontrol : dict, optional
    Newton's method stops when the log likelihood changes by ``eps`` of itself (1e-10), or after
    ``iter.max`` steps (50).
missvarwarn : bool
    Whether to warn of members who are lost to missing values.
ties : {"breslow", "efron"}
    How tied event times are treated.
id : str, optional
    The column whose value the rows of one member share. A study has its own.
cluster : str, optional
    The column that marks members whose outcomes are related, as ``cluster(x)`` does in the
    formula. It is members who were sampled, not whole clusters. A study has its own.
subset : str, optional
    An expression that is true for the rows to analyse. They keep the whole cohort's weights,
    which filtering the data would spoil. It may use what only the sample has.
small_sample : bool
    Correct the standard errors for leverage, and take intervals and tests from Student's t and
    from F, with degrees of freedom that the tables then show. Without it the intervals are R's,
    and too narrow where a few members carry much of the weight. A study may set the default.
level : float
    The confidence level.
n_jobs : int, optional
    The number of joblib workers. By default `joblib.parallel_config` decides.
"""
_SECTION = re.compile(r"(?<=Parameters\n----------\n).*?\n(?=\n\w[\w ]*\n---)", re.DOTALL)


def documented(function: F) -> F:
    """Add to a docstring's Parameters those shared ones that it does not describe itself."""
    if function.__doc__ is not None:
        doc = inspect.cleandoc(function.__doc__)
        (own,) = _SECTION.findall(doc)
        entries = _entries(_SHARED) | _entries(own)
        described = dict.fromkeys(entries[name] for name in inspect.signature(function).parameters)
        function.__doc__ = doc.replace(own, "".join(described))
    return function


def _entries(section: str) -> dict[str, str]:
    """Each parameter's heading and text, by its name. Several may share one."""
    entries = re.findall(r"^\S.*\n(?: .*\n)+", section, re.MULTILINE)
    return {
        name: each for each in entries for name in re.findall(r"\w+", re.split(":|\n", each)[0])
    }
