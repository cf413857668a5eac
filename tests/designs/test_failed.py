from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import nestedcohort as nested
from nestedcohort import DesignError, NestedCohortWarning
from tests.support import ANALYSES, allowing, derivative, designs, numbers

cox = ANALYSES["coxph"]
DESIGNS = designs()


@pytest.mark.parametrize("terms", ["plate", "plate + age"])
def test_the_covariance_is_that_of_the_formula(terms):
    """DᵀΩD + Σ(1 − p)(1 − Ωᵢᵢ)DDᵀ − GᵀI⁻¹G, with every matrix written out."""
    data = designs(n=200)["failed assays"][1]
    fit = cox(nested.FailedAssays(nested.CaseCohort("sub"), terms), data)
    drawn = data[data["sub"] | (data.case == 1)]
    measured, control = drawn.x.notna().to_numpy(), (drawn.case == 0).to_numpy()
    z = np.column_stack([np.ones(len(drawn)), drawn.plate == "b", drawn.age])[
        :, : 2 + ("age" in terms)
    ]
    p = sm.Logit(measured, z).fit(disp=0).predict()
    n, share = control.sum(), control.sum() / (data.case == 0).sum()
    omega = np.diag(np.where(control, share + (1 - share) * n / (n - 1), 1))
    omega -= np.outer(control, control) * (1 - share) / (n - 1)
    weights = (np.where(control, 1 / share, 1) / p)[measured]
    assert_allclose(fit.weights[fit.weights > 0], weights)

    d = np.zeros((len(drawn), 3))
    with allowing("below 1"):
        d[measured] = derivative(
            lambda w: cox(nested.Weights("w"), drawn[measured].assign(w=w)).coef.to_numpy(), weights
        )
    g = (z.T * (1 - p)) @ d
    third = (d.T * (1 - p)) @ d - g.T @ np.linalg.solve((z.T * p * (1 - p)) @ z, g)
    expected = d.T @ omega @ d - (d.T * (1 - p) * np.diag(omega)) @ d + third
    assert_allclose(fit.vcov, expected, 1e-5)
    phases = fit.variance_by_phase()
    assert_allclose(phases.phase_three, np.diag(third), 1e-5)
    assert_allclose(phases.phase_one + phases.phase_two + phases.phase_three, phases.variance)
    assert f"{(~measured).sum()} of the sampled were not measured" in repr(fit.sampling)


@pytest.mark.parametrize("name", ["km", "coxph"])
@pytest.mark.parametrize(
    "kind", ["formula", "known", "case-cohort", "nested", "drawn at", "weights"]
)
def test_without_failures_it_is_the_design_itself(name, kind):
    design, data = DESIGNS[kind]
    wrapped = nested.FailedAssays(design, "plate", sampled="!is.na(x)")
    assert_allclose(
        numbers(ANALYSES[name](wrapped, data)), numbers(ANALYSES[name](design, data)), 1e-9, 1e-13
    )


@pytest.mark.parametrize("kind", ["nested", "known", "weights"])
def test_known_chances_absorb_failures_only_inside_it(kind):
    design, data = DESIGNS[kind]
    data = data.assign(drawn=data.x.notna(), x=data.x.mask(data.index % 6 == 0))
    with pytest.raises((DesignError, NestedCohortWarning), match="FailedAssays"):
        cox(replace(design, sampled="drawn"), data)
    fit = cox(nested.FailedAssays(design, "1", sampled="drawn"), data)
    full = cox(design, DESIGNS[kind][1]).weights
    assert_allclose(fit.weights, full * data.x.notna() * data.drawn.sum() / data.x.count())


def test_calibrated_may_wrap_it_and_it_may_wrap_barlow():
    design, data = DESIGNS["failed assays"]
    fit = cox(nested.Calibrated(design, "age"), data)
    assert fit.weights @ data.age == pytest.approx(data.age.sum())
    barlow = cox(nested.FailedAssays(nested.CaseCohort("sub", method="barlow"), "plate"), data)
    for each in (fit, barlow):
        assert (each.variance_by_phase().phase_three > 0).all()
        assert_allclose(numbers(each.bootstrap(80, seed=1, verbose=False)), numbers(each), 0.3)


@pytest.mark.parametrize(
    ("design", "message"),
    [
        (lambda: nested.FailedAssays("case", "plate"), "must know who was drawn"),
        (
            lambda: nested.FailedAssays(nested.CaseCohort("sub"), "is.na(x)"),
            "Nobody was measured among",
        ),
        (
            lambda: nested.FailedAssays(nested.CaseCohort("sub"), "x"),
            r"needs x for all who were drawn",
        ),
        (lambda: nested.FailedAssays(nested.Calibrated("case", "age"), "plate"), "cannot wrap"),
        (
            lambda: nested.Efficient(DESIGNS["failed assays"][0], "age"),
            "cannot refine FailedAssays",
        ),
    ],
)
def test_what_it_cannot_do_is_refused(design, message):
    with pytest.raises(DesignError, match=message):
        cox(design(), DESIGNS["failed assays"][1])


def test_the_plate_need_be_known_only_for_the_drawn():
    design, data = DESIGNS["failed assays"]
    only = data.assign(plate=data.plate.where(data["sub"] | (data.case == 1)))
    pd.testing.assert_frame_equal(cox(design, only).tidy(), cox(design, data).tidy())
