"""The arguments that many functions and methods share, described once for the `help()` of them all.

`documented` completes a docstring with them, and a result's with its attributes.
"""

import inspect
import re
from collections.abc import Callable, Iterator
from functools import cached_property
from textwrap import indent
from typing import Any, TypeVar

F = TypeVar("F", bound=Callable[..., object])

_OF_ANALYSES = """
samplingmod : Study, design or str
    How the sample was drawn. Give a declared `Study`; or a design, such as `CaseCohort`; or the
    right-hand side of a binomial model of being sampled, such as ``"case*stratum"``. If the whole
    cohort was measured, give ``"1"``.
data : DataFrame
    The whole cohort, as a pandas, polars or Arrow data frame, with missing values where nothing
    was measured. It is never modified. The sample alone will do if the design is `Weights` or has
    a ``cohort_size``. As in R, a member counts as measured if they have every variable of the
    analysis. With a study, leave this out.
outputsamplingmod : bool
    Changes nothing, and is accepted so that calls from R run. The result always has the fitted
    sampling model, as `samplingmod`.
exposureofinterest : str, optional
    The reference group, with which the others are compared: ``"Q4"``, or ``"Q4,F"`` if two
    variables make the groups. By default it is the first group.
timeofinterest : float, optional
    The time at which the printed tables compare the groups. By default it is the end of the
    sample's follow-up.
start : float
    Analyse only the follow-up after this time, as R's ``start.time`` does. The curves are then
    those of the members who are still free of the event at that time. By default the curves start
    when the first member enters.
censored : str or number
    The value of the status that means censoring. It is required if the status is plain text.
    Otherwise it is 0, or the first level of a categorical. A study may have declared it already.
glmlink : {"logit", "probit", "cloglog"}
    The link function of the sampling model. With a study, give it to `Study` instead.
glmcontrol : dict
    When the fit of the sampling model stops: its convergence tolerance and the most iterations, by
    default ``{"epsilon": 1e-10, "maxit": 50}``. A saturated model needs no iterations. With a
    study, give it to `Study` instead.
coxphcontrol : dict
    When the fit of the Cox model stops, by default ``{"eps": 1e-10, "iter.max": 50}``: once the
    relative change in the log likelihood is below ``eps``, or after ``iter.max`` iterations.
missvarwarn : bool
    Whether to warn of members who are left out because of missing values.
ties : {"breslow", "efron"}
    The approximation for tied event times. Efron's is the more accurate if there are many.
id : str
    The column that identifies the member, if a member may have several rows. With a study, give it
    to `Study` instead.
cluster : str
    The column that marks members whose outcomes are related, such as those of one family, so that
    the standard errors allow for that. It assumes that members were sampled, and not whole
    clusters. With a study, give it to `Study` instead.
subset : str
    An R expression that is true for the rows to analyse, such as ``"sex == 'F'"``. Use this rather
    than filter the data: the rows keep the weights that they have in the whole cohort. It may use
    variables that only the sample has.
lag : float
    Start each member's follow-up this long after their own entry, in the outcome's units, as
    against reverse causation. Those who leave sooner are not analysed, but stay in the design, so
    the weights do not change.
small_sample : bool
    Whether to correct the standard errors, intervals and tests for a small sample. They then allow
    for leverage and use Student's t and F, whose degrees of freedom the tables show. Without the
    correction the intervals are R's, which are too narrow if a few members carry much of the
    weight. The estimates do not change. A study may have set another default.
level : float
    The confidence level of the intervals.
n_jobs : int
    The number of joblib workers; -1 uses every core. By default there is one, unless
    ``joblib.parallel_config`` says otherwise.
"""

_OF_TABLES = """
exponentiate : bool
    Whether to give the ratios and their limits, instead of their logarithms. `std_error` is that
    of the log ratio in either case.
labels : dict
    Text to show for variables and levels, as ``{"histol": "Histology", "histol=UH": "Poor"}``. A
    key is a term as the formula has it; a level, as ``"histol=UH"`` or ``"histolUH"``; or a bare
    level, as ``"UH"``, for any variable that has it. A column's label serves its log too.
    These add to the study's own labels.
digits : int
    The number of decimals of the ratios and their limits.
terms : str or sequence of str
    The terms to show, in the order wanted. By default all are shown.
"""

_OF_PLOTS = """
main : str, optional
    The title. Like every label it is plain text, and is never read as mathematics.
xlab, ylab : str, optional
    The labels of the horizontal and the vertical axis.
xlim : pair of float, optional
    The limits of the horizontal axis.
ylim : pair of float, optional
    The limits of the vertical axis.
xmin, xmax, ymin, ymax : float, optional
    One limit of an axis. `xlim` and `ylim` override them.
col : colour or sequence of colours, optional
    Matplotlib's colours, or numbers from 1 in a palette that suits colour-blind readers. As in R,
    a list with fewer entries than there are lines is recycled.
lty : line type or sequence of them, optional
    R's line types, by name or as 1 to 6, or matplotlib's. A short list is recycled.
lwd : float or sequence of float, optional
    The widths of the lines, in points. A short list is recycled.
legend_text : sequence of str, optional
    A label for each line in the legend.
legend_pos : str, pair of float or False, optional
    Where the legend goes: a place such as ``"bottomleft"``, or its upper left corner as ``(x, y)``
    in the units of the axes. False leaves it out.
conf_int : bool, optional
    Whether to draw pointwise confidence bands. By default only a single curve has one.
mark_time : bool, default False
    Whether to mark the censoring times on the curves.
at_risk : bool or sequence of float, default False
    Add a table of the weighted numbers at risk: at the ticks of the axis if True, or at these
    times.
fun : {"surv", "event", "cumhaz", "cloglog", "log", "pct"} or callable, optional
    What to draw instead of the estimate: survival; risk; the cumulative hazard; its logarithm,
    against time on a log scale; the estimate on a log scale; the estimate in per cent; or your own
    function of the estimate.
ax : matplotlib.axes.Axes, optional
    The axes to draw on. By default a new figure is made.
"""

_HEADING = re.compile(r"^(?=\w[\w ]*\n-{3,}\n)", re.MULTILINE)


def documented(subject: F) -> F:
    """Complete the docstring of a function, or those of a result's class and its public methods.

    A function gains the shared arguments that it does not describe itself, and their defaults. A
    class gains the attributes of its bases, and its properties.
    """
    if not isinstance(subject, type):
        return _with_parameters(subject)
    for name, member in vars(subject).items():
        if inspect.isfunction(member) and not name.startswith("_"):
            _with_parameters(member)
    _set_section(subject, "Attributes", list(dict.fromkeys(_attributes(subject).values())))
    return subject


def _with_parameters(function: F) -> F:
    entries = _SHARED | _entries(_section(function, "Parameters"))
    described = [
        _with_default(entries[name], default)
        for name, default in _arguments(function)
        if name in entries
    ]
    _set_section(function, "Parameters", list(dict.fromkeys(described)))
    return function


def _arguments(function: Callable[..., object]) -> Iterator[tuple[str, Any]]:
    """Each argument and its default, and then the options that ``Unpack[...]`` stands for."""
    for name, parameter in inspect.signature(function).parameters.items():
        yield name, parameter.default
        if typed := re.fullmatch(r"Unpack\[(\w+)\]", str(parameter.annotation)):
            options = inspect.unwrap(function).__globals__[typed[1]].__annotations__
            yield from ((option, parameter.empty) for option in _SHARED if option in options)


def _with_default(entry: str, default: object) -> str:
    """Add an argument's default to its heading, unless that has one or is of several arguments."""
    heading, text = entry.split("\n", 1)
    lacks_one = re.match(r"\w+ : (?!.*(optional|default))", heading)
    if default is inspect.Parameter.empty or not lacks_one:
        return entry
    shown = "optional" if default is None else f"default {default!r}".replace("'", '"')
    return f"{heading}, {shown}\n{text}"


def _attributes(result: type) -> dict[str, str]:
    """The attributes that a class lists and its properties, and after them those of its bases."""
    entries: dict[str, str] = {}
    for base in result.__mro__:
        properties = {
            name: f"{name}\n{indent(inspect.cleandoc(member.__doc__), '    ')}\n"
            for name, member in vars(base).items()
            if isinstance(member, property | cached_property) and member.__doc__
        }
        for name, entry in (_entries(_section(base, "Attributes")) | properties).items():
            entries.setdefault(name, entry)
    return {name: entry for name, entry in entries.items() if not name.startswith("_")}


def _sections(subject: object) -> list[str]:
    """A docstring's opening text, and then each section with its heading."""
    return _HEADING.split(inspect.cleandoc(subject.__doc__ or "") + "\n\n")


def _section(subject: object, heading: str) -> str:
    return next((part for part in _sections(subject) if part.startswith(f"{heading}\n-")), "")


def _set_section(subject: object, heading: str, entries: list[str]) -> None:
    """Replace or add a section. It goes after any Parameters, and before the others."""
    if subject.__doc__ is not None and entries:
        opening, *sections = _sections(subject)
        new = f"{heading}\n{'-' * len(heading)}\n{''.join(entries)}\n"
        sections = [new, *(part for part in sections if part != _section(subject, heading))]
        sections.sort(key=lambda part: not part.startswith("Parameters\n"))
        subject.__doc__ = "".join([opening, *sections]).rstrip() + "\n"


def _entries(section: str) -> dict[str, str]:
    """Each entry's heading and text, by its name. Several names may share one."""
    entries = re.findall(r"^\S.*\n(?:\n* .*\n)+", section, re.MULTILINE)
    return {
        name: each for each in entries for name in re.findall(r"\w+", re.split(":|\n", each)[0])
    }


_SHARED = _entries(_OF_ANALYSES + _OF_TABLES + _OF_PLOTS)
