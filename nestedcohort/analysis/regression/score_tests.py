"""The score test of each term of a regression, given the others."""

from dataclasses import replace

import numpy as np

from nestedcohort.analysis.hypotheses import Score
from nestedcohort.analysis.regression.hazards import FittedRegression
from nestedcohort.core.scan.markers import MarkerModel


def score_tests(fitted: FittedRegression) -> dict[str, Score]:
    """For each term, independent normal deviates whose χ² has the p-value of its score test."""
    return {term: _test(fitted, own) for term, own in fitted.encoder.terms.items()}


def _test(fitted: FittedRegression, columns: list[int]) -> Score:
    covariates, kept = fitted.model.covariates, fitted.fit.kept
    own = np.isin(np.arange(len(kept)), columns)
    if not (kept & own).any():
        return Score(np.empty(0), np.empty((0, 0)))
    model = replace(fitted.model, covariates=replace(covariates, x=covariates.x[:, kept & ~own]))
    null = model.fit(fitted.fit.likelihood.weights)
    without = MarkerModel.of(model, null, fitted.sample.phases.total)
    deviate, df = without.test.joint_deviate(without.scores(covariates.x[:, kept & own]))
    return Score(np.eye(1, df)[0] * (deviate if null.converged else np.nan), np.eye(df))
