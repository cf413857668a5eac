"""Checks on the arguments that several functions share."""

from collections.abc import Mapping, Sequence
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from nestedcohort.core.numerics.arrays import Floats
from nestedcohort.core.numerics.newton import Control
from nestedcohort.core.sampling.binomial import LINKS
from nestedcohort.designs import GlmOptions
from nestedcohort.errors import DataError, NestedCohortError, listing, require_choice, suggestion
from nestedcohort.formula import Cause, Outcome
from nestedcohort.inference.keys import spelling

Settings = Mapping[str, float] | None
_IDLE = ("trace", "toler.chol", "toler.inf", "outer.max")  # R's settings that have no use here.


def check_level(level: float) -> float:
    if not (isinstance(level, Real) and 0 < level < 1):
        raise NestedCohortError(f"level={level!r} must lie between 0 and 1, such as 0.95.")
    return float(level)


def generator(seed: object) -> np.random.Generator:
    if seed is None or isinstance(seed, np.random.Generator):
        return np.random.default_rng(seed)
    if not isinstance(seed, Integral) or int(seed) < 0:
        raise NestedCohortError(
            f"seed={seed!r} must be a whole number that is not negative, a NumPy Generator or None."
        )
    return np.random.default_rng(int(seed))


def glm_options(glmlink: str, glmcontrol: Settings) -> GlmOptions:
    require_choice("glmlink", glmlink, LINKS)
    control = None if glmcontrol is None else _control(glmcontrol, "glmcontrol", "epsilon", "maxit")
    return GlmOptions(glmlink, control)


def cox_control(coxphcontrol: Settings) -> Control:
    return _control({} if coxphcontrol is None else coxphcontrol, "coxphcontrol", "eps", "iter.max")


def _control(given: object, argument: str, tolerance: str, max_iter: str) -> Control:
    """Read R's names for the convergence tolerance and the most iterations."""
    settings = {tolerance: Control.tolerance, max_iter: Control.max_iter}
    usage = f"Give a dict such as {settings}."
    if not isinstance(given, Mapping):
        raise NestedCohortError(f"{argument}={given!r} is not a dict. {usage}")
    for key, value in given.items():
        name = str(key).replace("_", ".")
        if name in _IDLE:
            continue
        if name not in settings:
            raise NestedCohortError(
                f"{argument} has no setting {key!r}.{suggestion(name, settings)} {usage}"
            )
        if not isinstance(value, Real) or not 0 < float(value) < np.inf:
            raise NestedCohortError(f"{argument}'s {key} must be a positive number. {usage}")
        settings[name] = float(value)
    return Control(settings[tolerance], int(settings[max_iter]))


def is_efron(ties: str) -> bool:
    require_choice("ties", ties, ("breslow", "efron"))
    return ties == "efron"


def as_times(times: ArrayLike, argument: str = "times") -> Floats:
    """One or more times that are numbers and not negative."""
    values = np.atleast_1d(np.asarray(times, dtype=object))
    usable = all(isinstance(t, int | float | np.integer | np.floating) for t in values.flat)
    if not usable or values.ndim > 1 or not len(values) or not (values.astype(float) >= 0).all():
        raise NestedCohortError(
            f"{argument}={times!r:.60} must be numbers that are not negative, in the outcome's "
            "units (days, for dates and timedeltas)."
        )
    return values.astype(float)


def one_time(timeofinterest: float) -> float:
    times = as_times(timeofinterest, "timeofinterest")
    if len(times) > 1:
        raise NestedCohortError("timeofinterest is one time. For several, use tidy(times=...).")
    return float(times[0])


def find_level(value: object, levels: Sequence[object], argument: str) -> int:
    """The place among `levels` of a label, a number, or a tuple for several factors."""
    wanted, labels = spelling(value), [spelling(level) for level in levels]
    if wanted in labels:
        return labels.index(wanted)
    loose, *others = (text.replace(", ", ",").replace("`", "") for text in (wanted, *labels))
    if loose in others:
        return others.index(loose)
    raise NestedCohortError(
        f"{argument}={value!r} is not a level. Use one of {listing(map(repr, labels), 30)}."
    )


def reference_level(exposureofinterest: object, labels: Sequence[str], title: str) -> int:
    """The place of `exposureofinterest` among the groups; the first if it is empty."""
    if isinstance(exposureofinterest, str) and exposureofinterest not in labels:
        exposureofinterest = exposureofinterest.removeprefix(f"{title}=") or None
    if exposureofinterest is None:
        return 0
    return find_level(exposureofinterest, labels, "exposureofinterest")


def cause_codes(outcome: Outcome, cause: object) -> dict[Cause, int]:
    """The status code of one cause, by its label, or of each if `cause` is None."""
    if not outcome.causes:
        raise DataError(f"There are no events in {outcome.label}. Check the status and censored=.")
    codes = {label: code for code, label in enumerate(outcome.causes, start=1)}
    if cause is None:
        return codes
    label = outcome.causes[find_level(cause, outcome.causes, "cause")]
    return {label: codes[label]}


def check_start(start: object, end: float = np.inf) -> float | None:
    """The time from which a risk is counted, which must come before its `end`."""
    if start is None:
        return None
    if isinstance(start, bool) or not isinstance(start, Real) or not 0 <= float(start) < end:
        before = "" if np.isinf(end) else f", and before the time {end:g} at which the risk ends"
        raise NestedCohortError(
            f"start={start!r:.60} must be one time that is not negative{before}."
        )
    return float(start)
