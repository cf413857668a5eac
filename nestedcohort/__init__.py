"""Survival analysis for studies nested within cohorts.

When a costly variable is measured on only a sample of a cohort, weights let that sample stand for
the whole cohort. Declare a `Study`, with a design such as `CaseCohort` or `NestedCaseControl`, and
give it to `describe`, `coxph`, `km`, `stdsurv` or another analysis. Or, as in R's NestedCohort,
give an analysis a sampling model and the data. ``help()`` of a function describes its arguments,
and that of a result its methods and attributes.

The names here, and the attributes of their results that have no leading underscore, are the
public interface. The subpackages are private.

>>> import nestedcohort as nested
>>> fit = nested.coxph("Surv(edrel, rel) ~ histol", "rel*instit", nested.load_nwtco())
>>> fit.tidy(exponentiate=True).estimate.round(1).item()
4.7
"""

from nestedcohort.datasets import load_mgus2, load_nwtco, load_pbcseq, load_zinc
from nestedcohort.datasets.simulate_ipcw import simulate_ipcw
from nestedcohort.datasets.simulate_prevcc import simulate_prevcc
from nestedcohort.designs import (
    Calibrated,
    CaseCohort,
    Efficient,
    FailedAssays,
    KnownProbabilities,
    NestedCaseControl,
    SamplingModel,
    Stratified,
    Weights,
)
from nestedcohort.errors import (
    DataError,
    DataWarning,
    DesignError,
    DesignWarning,
    FitWarning,
    FormulaError,
    MissingDataWarning,
    NestedCohortError,
    NestedCohortWarning,
    SmallSampleWarning,
)
from nestedcohort.inference.estimates import combine
from nestedcohort.io import cells_beyond_limit, read_data
from nestedcohort.methods.clogit.call import clogit
from nestedcohort.methods.cox.call import coxph, finegray
from nestedcohort.methods.curves.call import cuminc, km
from nestedcohort.methods.describe.call import describe, rates
from nestedcohort.methods.e_value import e_value
from nestedcohort.methods.glm.call import glm
from nestedcohort.methods.ipcw.call import ipcw
from nestedcohort.methods.paper import forest, table
from nestedcohort.methods.planning.call import plan
from nestedcohort.methods.planning.draw import draw_controls, draw_subcohort
from nestedcohort.methods.pooling.meta import meta
from nestedcohort.methods.pooling.pool import pool
from nestedcohort.methods.prevcc.call import prevcc
from nestedcohort.methods.scan.call import clogit_scan, scan
from nestedcohort.methods.stdsurv.call import stdsurv
from nestedcohort.methods.surv_split import surv_split
from nestedcohort.methods.validate.call import validate
from nestedcohort.study.study import Study

__version__ = "0.1.0"

__all__ = [
    "Calibrated",
    "CaseCohort",
    "DataError",
    "DataWarning",
    "DesignError",
    "DesignWarning",
    "Efficient",
    "FailedAssays",
    "FitWarning",
    "FormulaError",
    "KnownProbabilities",
    "MissingDataWarning",
    "NestedCaseControl",
    "NestedCohortError",
    "NestedCohortWarning",
    "SamplingModel",
    "SmallSampleWarning",
    "Stratified",
    "Study",
    "Weights",
    "cells_beyond_limit",
    "clogit",
    "clogit_scan",
    "combine",
    "coxph",
    "cuminc",
    "describe",
    "draw_controls",
    "draw_subcohort",
    "e_value",
    "finegray",
    "forest",
    "glm",
    "ipcw",
    "km",
    "load_mgus2",
    "load_nwtco",
    "load_pbcseq",
    "load_zinc",
    "meta",
    "plan",
    "pool",
    "prevcc",
    "rates",
    "read_data",
    "scan",
    "simulate_ipcw",
    "simulate_prevcc",
    "stdsurv",
    "surv_split",
    "table",
    "validate",
]
