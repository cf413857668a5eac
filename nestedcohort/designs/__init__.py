"""Sampling designs: from who was sampled to weights and a covariance operator."""

from nestedcohort.designs.base import Design, Drawing, GlmOptions, Weighting, read_design
from nestedcohort.designs.calibrated import Calibrated
from nestedcohort.designs.case_cohort import CaseCohort
from nestedcohort.designs.cohort import Cohort
from nestedcohort.designs.efficient import Efficient
from nestedcohort.designs.failed import FailedAssays
from nestedcohort.designs.fitted import SamplingModel, as_design
from nestedcohort.designs.known import KnownProbabilities
from nestedcohort.designs.members import Members
from nestedcohort.designs.nested_case_control import NestedCaseControl
from nestedcohort.designs.stratified import Stratified
from nestedcohort.designs.weights import Weights

__all__ = [
    "Calibrated",
    "CaseCohort",
    "Cohort",
    "Design",
    "Drawing",
    "Efficient",
    "FailedAssays",
    "GlmOptions",
    "KnownProbabilities",
    "Members",
    "NestedCaseControl",
    "SamplingModel",
    "Stratified",
    "Weighting",
    "Weights",
    "as_design",
    "read_design",
]
