from dataclasses import fields
from typing import get_args, get_type_hints

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.text import Text
from numpy.testing import assert_allclose

import nestedcohort as nested
from nestedcohort.report.plots import CurveOptions, PlotOptions
from tests.support import ANALYSES


@pytest.fixture
def km(cohort):
    return ANALYSES["km"]("case*site", cohort)


def ticks(ax):
    return [label.get_text().strip() for label in ax.get_yticklabels()]


def test_curves_take_rs_options(km):
    _, ax = plt.subplots()
    options = {"main": "Title", "xlab": "years", "ylab": "alive", "ymin": 0.4, "lty": [1, 2]}
    assert km.plot(ax=ax, legend_text=["A", "B"], legend_pos=(2, 0.5), **options) is ax
    assert (ax.get_title(), ax.get_xlabel(), ax.get_ylabel()) == ("Title", "years", "alive")
    assert ax.get_ylim()[0] == 0.4
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["A", "B"]
    assert_allclose(ax.lines[1].get_ydata()[1:-1], km["low"].tidy().estimate)
    assert ax.lines[0].get_linestyle() != ax.lines[1].get_linestyle()


@pytest.mark.parametrize(
    ("fun", "expected"),
    [
        ("event", lambda s: 1 - s),
        ("cumhaz", lambda s: -np.log(s)),
        ("cloglog", lambda s: np.log(-np.log(s))),
        ("pct", lambda s: 100 * s),
        ("log", lambda s: s),
        (np.sqrt, np.sqrt),
    ],
)
def test_fun_transforms_the_curve(km, fun, expected):
    ax = km["low"].plot(fun=fun)
    ax.figure.canvas.draw()
    assert_allclose(ax.lines[0].get_ydata()[1:-1], expected(km["low"].tidy().estimate))


def test_bands_marks_and_the_at_risk_table(km):
    ax = km.plot(conf_int=True, mark_time=True, at_risk=[0, 6])
    assert len(ax.collections) == 2
    high = km["high"]
    assert_allclose(ax.lines[1].get_xdata(), high.time[high.n_censor > 1e-9])
    texts = [text.get_text() for text in ax.texts]
    assert texts[1:4] == ["high", f"{high.n_risk[0]:.0f}", f"{high.n_risk[high.time == 6][0]:.0f}"]


@pytest.mark.parametrize("name", ANALYSES)
def test_labels_stay_text(cohort, name):
    cohort["group"] = cohort.group.map({"high": "_a", "low": r"$\oops$<b>"})
    fit = ANALYSES[name]("case*site", cohort)
    curves = name not in ("coxph", "finegray")
    axes = [fit.plot(main="$^$", **({"at_risk": True} if curves else {}))]
    axes += [fit.zph().plot()] if name == "coxph" else []
    for ax in axes:
        ax.figure.canvas.draw()  # Read as mathematics, the labels would not parse.
    shown = [text.get_text() for text in axes[0].findobj(Text)]
    assert {"_a", r"$\oops$<b>"} <= set(shown) if curves else any("_a" in text for text in shown)


def test_the_forest_plot_shows_hazard_ratios(cohort):
    fit = ANALYSES["coxph"]("case*site", cohort)
    ax = fit.plot()
    assert ax.get_xscale() == "log"
    assert_allclose(ax.lines[-1].get_xdata(), np.exp(fit.coef))
    assert ticks(ax) == ["group", "high", "low", "x", "age"]
    assert ax.lines[-2].get_xydata().tolist() == [[1, 1]]  # The reference.
    assert set(fit.table().to_numpy().ravel()) <= {text.get_text() for text in ax.texts}


def test_the_forest_plot_takes_labels_and_terms_and_draws_no_basis(cohort):
    fit = nested.coxph("Surv(time, case) ~ ns(age, 3) + site + x", "case*site", cohort)
    ax = fit.plot(labels={"x": "Marker"}, terms=["x", "ns(age,3)"], digits=3)
    assert ticks(ax) == ["Marker", "ns(age, 3)"]
    assert ax.lines[-1].get_xydata().tolist() == [[np.exp(fit.coef["x"]), 0]]
    assert f"{np.exp(fit.coef['x']):.3f} (" in "".join(text.get_text() for text in ax.texts)
    assert ticks(fit.plot(terms="ns(age, 3)")) == ["ns(age, 3)"]


def test_the_forest_plot_fits_its_figure_and_marks_a_cut_interval(cohort):
    fit = nested.coxph("Surv(time, case) ~ x", "case*site", cohort)
    limits = 1, np.exp(fit.coef["x"]) * 1.01
    ax = fit.plot(labels={"x": "A marker with a very long name " * 2}, xlim=limits, main="Title")
    ax.figure.canvas.draw()
    assert ax.lines[-1].get_marker() == ">"
    boxes = [text.get_window_extent() for text in (*ax.texts, *ax.get_yticklabels(), ax.title)]
    assert all(box.count_overlaps([*boxes, ax.bbox]) == 1 for box in boxes)
    assert all(ax.figure.bbox.count_contains(box.corners()) == 4 for box in boxes)


def test_groups_have_colours_and_causes_line_types(cohort):
    fit = nested.cuminc("Surv(time, cause) ~ group", "case*site", cohort, verbose=False)

    def styles(**options):
        return {
            x.get_label(): (x.get_color(), x.get_linestyle()) for x in fit.plot(**options).lines
        }

    assert styles(col=["red", "blue"], lty=[":", "-"]) == {
        "high, cause 1": ("red", ":"),
        "high, cause 2": ("red", "-"),
        "low, cause 1": ("blue", ":"),
        "low, cause 2": ("blue", "-"),
    }
    colours, kinds = zip(*styles().values(), strict=True)
    assert colours[0] == colours[1] != colours[2] == colours[3]
    assert kinds[0] == kinds[2] != kinds[1] == kinds[3]
    assert [colour for colour, _ in styles(col=list("rgbk")).values()] == list("rgbk")


def test_an_editor_sees_every_option(km):
    assert get_args(get_type_hints(km.plot, localns={"Axes": plt.Axes})["options"]) == (
        CurveOptions,
    )
    assert {*CurveOptions.__annotations__, "wording"} == {
        field.name for field in fields(PlotOptions)
    }


def test_scaled_residuals_average_to_the_coefficient(cohort):
    fit = nested.coxph("Surv(time, case) ~ x_all + age", "1", cohort)
    points = fit.zph().plot("age").collections[0].get_offsets()
    assert points[:, 1].mean() == pytest.approx(fit.coef["age"])
    assert len(fit.zph().plot().figure.axes) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"confint": True}, "Did you mean 'conf_int'"),
        ({"fun": "hazard"}, "'cumhaz'"),
        ({"legend_text": ["one"]}, "a label for each"),
        ({"legend_pos": "somewhere"}, "legend_pos="),
    ],
)
def test_bad_options_are_refused(km, options, message):
    with pytest.raises(nested.NestedCohortError, match=message):
        km.plot(**options)
