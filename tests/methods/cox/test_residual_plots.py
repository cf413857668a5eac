import numpy as np
import pytest
from numpy.testing import assert_allclose

import nestedcohort as nested
from nestedcohort.core.cox.model import CoxModel
from nestedcohort.core.cox.smoothing import local_coefficients
from nestedcohort.core.numerics.linear import inverse
from tests.support import derivative, sample


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_the_smooth_is_a_weighted_local_line_through_the_points(cohort, ties):
    fit = nested.coxph("Surv(time, case) ~ x + age", "case + site", cohort, ties=ties)
    ax = fit.zph().plot("age")
    timing, residual = ax.collections[0].get_offsets().T
    weights = ax.collections[0].get_sizes()
    for point, height in ax.lines[1].get_xydata()[::10]:
        near = weights * np.exp(-(((timing - point) / np.ptp(timing) / 0.2) ** 2) / 2)
        assert height == pytest.approx(np.polyfit(timing - point, residual, 1, w=near**0.5)[1])


@pytest.mark.parametrize("efron", [False, True])
def test_the_smooths_influence_is_its_derivative(efron):
    follow_up, weights, covariates = sample(delayed=True)
    model = CoxModel(follow_up, covariates, 1, efron)
    fit = model.fit(weights)
    kernel = np.cos(fit.likelihood.failures.step)
    scaling = fit.likelihood.events.sum() * inverse(fit.information)

    def smooth(weights):
        refit = model.fit(weights)
        return refit.coef + refit.likelihood.score(kernel) @ scaling

    assert_allclose(local_coefficients(fit, kernel)[1], derivative(smooth, weights), atol=1e-4)


def test_the_band_is_at_the_fits_level(cohort):
    def width(**more):
        ax = nested.coxph("Surv(time, case) ~ x", "case*site", cohort, **more).zph().plot()
        x, y = ax.collections[1].get_paths()[0].vertices.T
        return np.ptp(y[x == x.min()])

    assert width(level=0.5) / width() == pytest.approx(0.6744898 / 1.959964)
    assert width(small_sample=True) > width()


@pytest.mark.parametrize("transform", ["km", "rank", "log"])
@pytest.mark.parametrize("time", ["edrel", "edrel/365.25", "edrel*1000"])
def test_the_ticks_are_round_and_apart(nwtco, time, transform):
    ax = nested.coxph(f"Surv({time}, rel) ~ histol", "rel*instit", nwtco).zph(transform).plot()
    ax.figure.canvas.draw()
    labels = ax.get_xticklabels()
    assert len(labels) >= 3
    assert all(len(label.get_text().strip("0.")) == 1 for label in labels)
    boxes = [label.get_window_extent() for label in labels]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
