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
from nestedcohort.io import cells_beyond_limit, read_data
from nestedcohort.models.clogit import clogit
from nestedcohort.models.clogit_scan import clogit_scan
from nestedcohort.models.coxph import coxph
from nestedcohort.models.cuminc import cuminc
from nestedcohort.models.describe import describe, rates
from nestedcohort.models.draw import draw_controls, draw_subcohort
from nestedcohort.models.finegray import finegray
from nestedcohort.models.forest import forest
from nestedcohort.models.glm import glm
from nestedcohort.models.ipcw import ipcw
from nestedcohort.models.km import km
from nestedcohort.models.plan import plan
from nestedcohort.models.pool import pool
from nestedcohort.models.prevcc import prevcc
from nestedcohort.models.scan import scan
from nestedcohort.models.stdsurv import stdsurv
from nestedcohort.models.surv_split import surv_split
from nestedcohort.models.table import table
from nestedcohort.models.validate import validate
from nestedcohort.results.study import Study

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
    "coxph",
    "cuminc",
    "describe",
    "draw_controls",
    "draw_subcohort",
    "finegray",
    "forest",
    "glm",
    "ipcw",
    "km",
    "load_mgus2",
    "load_nwtco",
    "load_pbcseq",
    "load_zinc",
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
