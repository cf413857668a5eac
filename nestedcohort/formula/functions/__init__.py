"""The only functions that a formula can call.

Each takes the scope and then R's arguments, evaluated, under R's names with '_' for '.'.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from nestedcohort.formula.functions import bases, factors, rowwise, vectors
from nestedcohort.formula.value import Value

Function = Callable[..., Value]

# Each row's result depends on that row alone.
ROWWISE: dict[str, Function] = {
    "I": rowwise.identity,
    "offset": rowwise.offset,
    "ifelse": rowwise.ifelse,
    "is.na": rowwise.is_na,
    "as.numeric": rowwise.as_numeric,
    "as.integer": rowwise.as_integer,
    "as.character": rowwise.as_character,
    "as.Date": rowwise.as_date,
    "log": rowwise.log,
    "round": rowwise.round_to,
    "pmin": rowwise.extreme(np.minimum, np.fmin),
    "pmax": rowwise.extreme(np.maximum, np.fmax),
    "qnorm": rowwise.elementwise(special.ndtri),
    "ceiling": rowwise.elementwise(np.ceil),
    **{
        name: rowwise.elementwise(getattr(np, name))
        for name in ("log2", "log10", "log1p", "exp", "sqrt", "abs", "floor")
    },
}

# Constants computed from the cohort, and recalled on new data.
SUMMARIES: dict[str, Function] = {
    "mean": vectors.summary(np.mean),
    "median": vectors.summary(np.median),
    "sd": vectors.summary(vectors.standard_deviation),
    "min": vectors.summary(np.min),
    "max": vectors.summary(np.max),
    "quantile": vectors.quantile,
}

FUNCTIONS: dict[str, Function] = {
    **ROWWISE,
    **SUMMARIES,
    "c": vectors.combine,
    "seq": vectors.seq,
    "factor": factors.factor,
    "as.factor": factors.as_factor,
    "relevel": factors.relevel,
    "C": factors.categorical,
    "cut": factors.cut,
    "interaction": factors.interaction,
    "strata": factors.strata,
    "scale": bases.scale,
    "cohort_rank": bases.cohort_rank,
    "poly": bases.poly,
    "ns": bases.ns,
    "bs": bases.bs,
}

# A column passed to one of these is meant as labels, however much they look like numbers.
TAKE_LABELS = {"factor", "as.factor", "relevel", "C", "strata", "as.numeric", "as.character"}

REFUSED = {
    ".": "Name each variable instead: '.' would bring in the design's own columns too.",
    "Surv": "It belongs alone on the left of '~'.",
    "cluster": "It is a term of its own, in the formula of an analysis of a sample.",
    "rank": "The sample's ranks are not the cohort's. Use cohort_rank(x), which runs from 0 to 1.",
    "tt": "For an effect that varies with time, divide the follow-up with surv_split.",
    **dict.fromkeys(["frailty", "ridge"], "Penalized terms and random effects cannot be fitted."),
    **dict.fromkeys(["pspline", "rcs", "s", "cr"], "For a smooth effect, use ns(x, df = 3)."),
}
