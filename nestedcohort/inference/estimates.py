"""Labelled estimates with their joint uncertainty, of which every result is a view."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from nestedcohort.core.numerics.arrays import Ints
from nestedcohort.core.variance.intervals import chi_squared
from nestedcohort.digits import number
from nestedcohort.docstrings import documented
from nestedcohort.errors import DataWarning, NestedCohortError, listing, warn
from nestedcohort.inference import arithmetic, values
from nestedcohort.inference.hypotheses import Interaction, Test, equality, nullity
from nestedcohort.inference.keys import Key, Keys, paired, stacked
from nestedcohort.inference.scales import Exp
from nestedcohort.inference.sources import influence_by_row
from nestedcohort.inference.values import KNOTS, Values
from nestedcohort.report.footnotes import DRAWN_VARIANCES, PERCENTILES, merged, pooling, sentences
from nestedcohort.report.forest import draw_forest
from nestedcohort.report.plots import ForestOptions, PlotOptions
from nestedcohort.report.printing import Grid, Printed, Report, r_table
from nestedcohort.report.ratios import RatioRow, Ratios, paper_table
from nestedcohort.report.rows import LevelRow, Setting
from nestedcohort.report.tables import PaperTable

if TYPE_CHECKING:
    from matplotlib.axes import Axes


Stubs = dict[Key, tuple[Setting, ...]]

_UNTITLED = "Estimate"
_PRINTED_ROWS = 60


@dataclass(frozen=True)
class Caption:
    """The words that go with some estimates in a table.

    They have a `title` and any `unit`, and their exponentials may have the title of a `ratio`. The
    footnote tells of the `design`. `labels` are the study's. A key may have the `stubs` of a
    variable and level.
    """

    title: str = _UNTITLED
    ratio: str = ""
    unit: str = ""
    design: str = ""
    labels: Mapping[str, str] = field(default_factory=dict)
    stubs: Stubs = field(default_factory=dict)

    def of_effect(self, name: str, additive: bool) -> Caption:
        """For the logarithms of ratios that have a `name`; if `additive`, for differences."""
        if additive:
            return replace(self, title=name)
        return replace(self, title=f"Log {name[0].lower()}{name[1:]}", ratio=name)

    @classmethod
    def shared(cls, captions: Sequence[Caption]) -> Caption:
        """What can be said of them all."""
        titles = {(own.title, own.ratio) for own in captions}
        title, ratio = titles.pop() if len(titles) == 1 else (_UNTITLED, "")
        design = merged([own.design for own in captions])
        labels = {name: text for own in captions for name, text in own.labels.items()}
        return cls(title, ratio, design=design, labels=labels)


@documented
@dataclass(frozen=True, eq=False, repr=False)
class Estimates(Printed):
    """Labelled estimates with their joint uncertainty, as a result's `estimates()` returns them.

    ``b[key]`` picks rows. A row's key is its labels in `tidy`, as text, less the empty ones:
    ``"histolUH"`` or ``("age", "1")``. The first parts of a key pick all its rows, and are dropped.
    A list of keys picks several rows. Iterating gives the keys.

    ``+ - * / **``, ``np.exp``, ``np.log``, ``np.log2`` and ``np.sqrt`` take them, with numbers or
    with other estimates of the same sample. Rows pair by key, and a single row pairs with all. The
    standard errors follow by the delta method, replicate by replicate after a bootstrap, and within
    each data set after `pool`.

    A monotone function of one estimate maps its limits. A ratio or product of estimates that cannot
    be negative has limits that are symmetric on the log scale. Any other limits are symmetric.

    Examples
    --------
    >>> import nestedcohort as nested
    >>> import numpy as np
    >>> formula = "Surv(edrel, rel) ~ histol + stage"
    >>> b = nested.coxph(formula, "rel*instit", nested.load_nwtco()).estimates()
    >>> np.exp(b["stageIV"] - b["stageIII"]).tidy().round(2)
                           term  estimate  std_error  conf_low  conf_high
    0  exp(stageIV - stageIII)      1.96       0.37      1.36       2.83
    """

    _values: Values
    _keys: Keys
    _caption: Caption = field(default_factory=Caption)
    _interaction: Interaction | None = None

    @property
    def level(self) -> float:
        """The confidence level of the intervals."""
        return self._values.level

    @property
    def vcov(self) -> pd.DataFrame:
        """A DataFrame of the estimates' covariance. It is NaN between the rows of a scan."""
        index = self._index
        return pd.DataFrame(self._values.covariance(), index, index.copy())

    @property
    def influence(self) -> pd.DataFrame | None:
        """A DataFrame of each row of the data's influence on each estimate, or None.

        It is 0 for the unsampled, and a member's rows add up to the member's influence. There is
        none from `clogit`, `prevcc`, a scan, a bootstrap or `pool`, nor across samples.
        """
        first, *others = self._values.each
        if others or not self._values.designs:
            return None
        table = influence_by_row(first.linear.terms)
        if table is None:
            return None
        table[:, np.isnan(first.values)] = np.nan
        return pd.DataFrame(table, self._values.members[0].index.copy(), self._index)

    @property
    def _index(self) -> pd.Index[Any]:
        labels = pd.DataFrame(dict(self._keys.columns), dtype=str)
        return labels.set_index(list(labels)).index

    def __len__(self) -> int:
        return len(self._values)

    def __iter__(self) -> Iterator[str | Key]:
        return iter(self._keys.shown)

    def __getitem__(self, key: object) -> Estimates:
        return self._take(*self._keys.picked(key))

    def _take(self, rows: Ints, keys: Keys) -> Estimates:
        interaction = self._interaction and self._interaction.take(rows)
        return Estimates(self._values.take(rows), keys, self._caption, interaction)

    def independent(self) -> Estimates:
        """Declare the estimates independent of all others, as those of another cohort are.

        Returns
        -------
        Estimates
            The same estimates, which now combine with any others. Their covariance with each other
            is kept. Beside others, bootstrapped estimates get symmetric limits.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> data = nested.load_nwtco()
        >>> third, fourth = (
        ...     nested.coxph("Surv(edrel, rel) ~ histol", "rel*instit", data[data.study == k])
        ...     for k in (3, 4)
        ... )
        >>> (fourth.estimates() - third.estimates().independent()).test().p_value > 0.05
        True
        """
        return replace(self, _values=self._values.independent())

    def tidy(self) -> pd.DataFrame:
        """Give the estimates as a table.

        Returns
        -------
        DataFrame
            The labels, which for a derived quantity are a ``term``; and ``estimate``,
            ``std_error``, ``conf_low`` and ``conf_high``. The standard error is that of the
            estimate itself, and not of its logarithm. There is also ``df`` if the limits come from
            Student's t, and a ``remark`` if some row has none.
        """
        labels = {name: pd.Index(own, dtype=str) for name, own in self._keys.columns.items()}
        table = pd.DataFrame(labels | self._values.intervals().columns())
        if self._values.remarked.any():
            table["remark"] = pd.Index(self._values.traits.remark, dtype=str)
        return table

    def test(self, null: float | None = None, *, equal: bool = False) -> Test:
        """Test all the estimates at once, by Wald's test on the scale of their intervals.

        A marker of a scan has its score test instead.

        Parameters
        ----------
        null : float
            The value of every estimate under the null hypothesis. By default it is 1 for a ratio
            and 0 for a difference. It must be given for a bare risk, rate or mean, and for a
            quotient of two coefficients or differences.
        equal : bool
            Test instead that the estimates are all the same. For those of `subgroups`, this is each
            variable's test of interaction.

        Returns
        -------
        Test
            With the ``statistic``, ``df`` and ``p_value``. It says what was tested.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> b = nested.coxph("Surv(edrel, rel) ~ stage", "1", nested.load_nwtco()).estimates()
        >>> b[["stageII", "stageIII"]].test(equal=True).df
        1
        """
        if equal and null is not None:
            raise NestedCohortError("test takes null= or equal=True. Give one of them.")
        arithmetic.warn_of_remarks(self._values.take(self._tested(equal)), self._keys.names)
        if equal and self._interaction is not None:
            return Test.of("Wald test of interaction", self._interaction.tests())
        name = self._keys.names[0] if len(self) == 1 else "all"
        if equal:
            return Test.of(
                "Wald test that the estimates are equal",
                {name: equality(self._values, self._keys.names)},
            )
        if null is not None and not _is_number(null):
            raise NestedCohortError(f"null={null!r:.60} must be one finite number.")
        own = self._values
        tested = own.with_usual_nulls() if null is None else own.having(null=null)
        nulls = listing(map(number, np.unique(tested.traits.null)), sep=" or ")
        what = "the estimate is" if len(self) == 1 else "each estimate is"
        scored = (tested.traits.null == own.traits.null) & ~np.isnan(own.traits.deviate)
        if scored.tolist() == [True]:
            found = chi_squared(own.traits.deviate.item() ** 2, 1)
            return Test.of(f"Score test that {what} {nulls}", {name: found})
        found = nullity(tested, self._keys.names)
        return Test.of(f"Wald test that {what} {nulls}", {name: found})

    def _tested(self, equal: bool) -> Ints:
        """A test of interaction leaves out the subgroups that have no estimate, and says so."""
        return np.arange(0 if equal and self._interaction is not None else len(self))

    def table(self, labels: Mapping[str, str] | None = None, digits: int = 2) -> PaperTable:
        """Tabulate the estimates for a paper.

        Parameters
        ----------
        labels : dict
            Text to show for the keys and the headings, as ``{"Estimate (95% CI)": "RERI"}``.
        digits : int
            The number of decimals of the estimates and their limits.

        Returns
        -------
        PaperTable
            A DataFrame of text, whose ``save()`` writes it for a journal. Ratios and differences
            have p-values, and the footnote says against what.
        """
        return paper_table([self._ratios()], None, labels, digits, None)

    def plot(
        self,
        *,
        labels: Mapping[str, str] | None = None,
        digits: int = 2,
        **options: Unpack[ForestOptions],
    ) -> Axes:
        """Draw `table` as a forest plot, with ratios on a log axis.

        Parameters
        ----------
        labels : dict
            Text to show for the keys and the headings.
        digits : int
            The number of decimals of the estimates and their limits.
        **options
            Any of the options below.
        col : colour, optional
            The colour of the estimates and their intervals.

        Returns
        -------
        matplotlib.axes.Axes
            The plot. Save it with ``ax.figure.savefig(path)``.
        """
        return draw_forest(self._ratios(), labels, digits, None, PlotOptions.of(options, "forest"))

    def _ratios(self) -> Ratios:
        """The rows of a table or a forest."""
        own, caption, rows = self._values, self._caption, []
        found, p, null = own.intervals(), own.p_values(), own.traits.null
        for k, (key, additive) in enumerate(zip(self._keys.keys, ~own.is_ratio, strict=True)):
            name, *rest = key or ("",)
            stub = caption.stubs.get(key, (Setting(name, name, ", ".join(rest) or None),))
            numbers = found.estimate[k], found.conf_low[k], found.conf_high[k], p[k]
            level = LevelRow(stub, (), (k,), None, None)
            rows.append(
                RatioRow(level, own.traits.remark[k], *numbers, additive, no_effect=null[k])
            )
        heading = f"{caption.title} ({100 * self.level:g}% CI)"
        note = self._against(~np.isnan(p))
        return Ratios(heading, rows, caption.labels, design=caption.design, note=note)

    def _against(self, tested: Any) -> str:
        """A sentence on what the p-values of some rows test."""
        traits, names = self._values.traits, np.array(self._keys.names)
        nulls = np.unique(traits.null[tested])
        each = [
            number(null)
            + f" for {listing(names[tested & (traits.null == null)], 5, '; ')}" * (len(nulls) > 1)
            for null in nulls
        ]
        test = "Wald's test" if np.isnan(traits.deviate).all() else "the score test"
        return f"p is from {test}, against {', and '.join(each)}." if each else ""

    def _report(self) -> Report:
        rows = np.arange(min(len(self), _PRINTED_ROWS))
        shown, names = self._values.take(rows), self._keys.names[:_PRINTED_ROWS]
        grid = Grid.of(r_table(shown.intervals(), names, self._caption.title, self.level), 4)
        if shown.remarked.any():
            grid = replace(grid, columns={**grid.columns, "": list(shown.traits.remark)})
        more = len(self) - len(rows)
        return Report.of(grid, f"tidy() has {more:,} more." * bool(more))

    def _mapped(
        self, text: str, function: Callable[[Values], Values], title: str = ""
    ) -> Estimates:
        """A function of these alone. In its `text`, {} stands for them."""
        arithmetic.warn_of_remarks(self._values, self._keys.names)
        keys, name = self._keys, self._keys.names[0] if len(self) else ""
        if keys.nameless:
            bare = "({})" in text or text.startswith(("{} +", "{} -"))
            keys = Keys.derived(text.format(name if bare else _bracketed(name)))
        caption = replace(self._caption, title=title or _UNTITLED, ratio="")
        return Estimates(function(self._values), keys, caption, self._interaction)

    def _with_number(self, sign: str, x: float, reflected: bool) -> Estimates:
        text = f"{number(x)} {sign} {{}}" if reflected else f"{{}} {sign} {number(x)}"
        names = self._keys.names
        if (sign, x, reflected) == ("/", 0, False) or (sign == "**" and reflected and x <= 0):
            raise NestedCohortError(f"{text.format('an estimate')} has no value. Check the number.")

        def function(own: Values) -> Values:
            match sign, reflected:
                case "+", _:
                    return arithmetic.scaled(own, 1, x)
                case "-", _:
                    return arithmetic.less(own, x, reflected)
                case "*", _:
                    return arithmetic.scaled(own, x)
                case "/", False:
                    return arithmetic.scaled(own, 1 / x)
                case "/", True:
                    return arithmetic.scaled(arithmetic.power(own, -1, names), x)
                case "**", False:
                    return arithmetic.power(own, x, names)
            return arithmetic.mapped(arithmetic.scaled(own, np.log(x)), Exp())

        return self._mapped(text, function)

    def _operate(self, sign: str, other: object, reflected: bool = False) -> Estimates:
        if _is_number(other):
            return self._with_number(sign, float(other), reflected)  # type: ignore[arg-type]
        if not isinstance(other, Estimates):
            raise NestedCohortError(
                f"Estimates go with one finite number or with other estimates, and not with "
                f"{other!r:.40}. From a result, take its estimates()."
            )
        own, theirs, keys = paired(self._keys, other._keys)
        x, y = self._values.take(own), other._values.take(theirs)
        names = [self._keys.names[k] for k in own], [other._keys.names[k] for k in theirs]
        arithmetic.warn_of_remarks(x, names[0])
        arithmetic.warn_of_remarks(y, names[1])
        if sign == "+":
            found = arithmetic.add(x, y)
        elif sign in _OPERATIONS:
            found = _OPERATIONS[sign](x, y, names)
        else:
            logged = arithmetic.multiply(arithmetic.logarithm(x, names[0]), y, names)
            found = arithmetic.mapped(logged, Exp())
        if keys is None:
            left = names[0][0] if sign in ("+", "-") else _bracketed(names[0][0])
            keys = Keys.derived(f"{left} {sign} {_bracketed(names[1][0])}")
        caption = replace(
            Caption.shared([self._caption, other._caption]), title=_UNTITLED, ratio=""
        )
        return Estimates(found, keys, replace(caption, stubs=self._caption.stubs))

    def __add__(self, other: float | Estimates) -> Estimates:
        return self._operate("+", other)

    def __radd__(self, other: float) -> Estimates:
        return self._operate("+", other, reflected=True)

    def __sub__(self, other: float | Estimates) -> Estimates:
        return self._operate("-", other)

    def __rsub__(self, other: float) -> Estimates:
        return self._operate("-", other, reflected=True)

    def __mul__(self, other: float | Estimates) -> Estimates:
        return self._operate("*", other)

    def __rmul__(self, other: float) -> Estimates:
        return self._operate("*", other, reflected=True)

    def __truediv__(self, other: float | Estimates) -> Estimates:
        return self._operate("/", other)

    def __rtruediv__(self, other: float) -> Estimates:
        return self._operate("/", other, reflected=True)

    def __pow__(self, other: float | Estimates) -> Estimates:
        return self._operate("**", other)

    def __rpow__(self, other: float) -> Estimates:
        return self._operate("**", other, reflected=True)

    def __neg__(self) -> Estimates:
        return self._mapped("-{}", lambda own: arithmetic.scaled(own, -1))

    def _log(self, name: str, base: float) -> Estimates:
        def function(own: Values) -> Values:
            logged = arithmetic.logarithm(own, self._keys.names)
            return logged if base == math.e else arithmetic.scaled(logged, 1 / np.log(base))

        return self._mapped(f"{name}({{}})", function)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *given: Any, **more: Any) -> Estimates:
        name = ufunc.__name__ if method == "__call__" and not more else ""
        if name in _SIGNS:
            reflected = not isinstance(given[0], Estimates)
            return given[reflected]._operate(_SIGNS[name], given[not reflected], reflected)  # type: ignore[no-any-return]
        if name in _BASES:
            return self._log(name, _BASES[name])
        if name == "exp":
            return self._mapped(
                "exp({})", lambda x: arithmetic.mapped(x, Exp()), self._caption.ratio
            )
        if name == "sqrt":
            return self._mapped("sqrt({})", lambda x: arithmetic.power(x, 0.5, self._keys.names))
        if name == "negative":
            return -self
        raise NestedCohortError(
            f"np.{ufunc.__name__} does not take estimates. Write it with + - * / **, np.exp, "
            "np.log, np.log2, np.log10 and np.sqrt."
        )


_SIGNS = {"add": "+", "subtract": "-", "multiply": "*", "divide": "/", "power": "**"}
_OPERATIONS = {"-": arithmetic.difference, "*": arithmetic.multiply, "/": arithmetic.divide}
_BASES = {"log": math.e, "log2": 2, "log10": 10}


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and bool(np.isfinite(float(value)))


def _bracketed(text: str) -> str:
    """In brackets, if an operator stands outside any."""
    depth = np.cumsum([(letter == "(") - (letter == ")") for letter in text])
    bare = "".join(letter for letter, inside in zip(text, depth, strict=True) if not inside)
    return f"({text})" if any(f" {sign} " in bare for sign in _SIGNS.values()) else text


def require_same_rows(place: int, unshared: Sequence[str]) -> None:
    """Refuse to pool the fit at a `place`, if it does not estimate just what the first does."""
    if unshared:
        raise NestedCohortError(
            "The fits have different terms, groups or levels: only one of fits[0] and "
            f"fits[{place}] has {listing(unshared)}. Make the same call on every data set, with "
            "the same levels; fix the breaks of any cut(), and merge a level that some data sets "
            "lack."
        )


def pooled(each: Sequence[Estimates], level: float, dfcom: float | None) -> Estimates:
    """One from those of several data sets, whose rows are matched by key."""
    first, ordered = each[0], []
    for place, own in enumerate(each):
        require_same_rows(place, first._keys.unshared(own._keys))
        places = first._keys.places_in(own._keys)
        assert places is not None
        ordered.append(own._take(places, first._keys))
    bases = {x for own in ordered for x in own._values.traits.basis if not x.startswith(KNOTS)}
    if odd := bases - {*first._values.traits.basis}:
        warn(
            DataWarning,
            f"Some of these estimates are {listing(sorted(odd), sep=' or ')}, and the first are "
            "not. Rubin's rules hold for one analysis of several imputations.",
            code="different-calls",
        )
    found = values.pooled([own._values for own in ordered], level, dfcom)
    interaction = first._interaction
    if interaction is not None:
        parts = [own._interaction.values for own in ordered if own._interaction]
        interaction = replace(interaction, values=values.pooled(parts, level, dfcom))
    design = first._caption.design.replace(PERCENTILES, DRAWN_VARIANCES)
    caption = replace(first._caption, design=sentences(design, pooling(len(each))))
    return Estimates(found, first._keys, caption, interaction)


def named(given: object, argument: str, usage: str) -> dict[str, Any]:
    """A user's dict of results, by keys that are text."""
    if not isinstance(given, Mapping) or not given:
        found = "empty" if isinstance(given, Mapping) else f"a {type(given).__name__}"
        raise NestedCohortError(f"{argument} is {found}. {usage}")
    if len(names := list(dict.fromkeys(map(str, given)))) < len(given):
        raise NestedCohortError(f"Two keys of {argument} print alike. Give each its own name.")
    return dict(zip(names, given.values(), strict=True))


def combine(estimates: Mapping[str, Estimates]) -> Estimates:
    """Set several estimates side by side, with their joint covariance.

    Parameters
    ----------
    estimates : dict
        From a name to `Estimates`. They must be of one sample, or be declared ``independent()``.

    Returns
    -------
    Estimates
        With each name before the keys of its rows. Its ``table()`` and ``plot()`` show them all,
        and ``test(equal=True)`` tests that they are the same.

    Examples
    --------
    >>> import nestedcohort as nested
    >>> whole = nested.coxph("Surv(edrel, rel) ~ histol", "rel*instit", nested.load_nwtco())
    >>> fits = {"All": whole, "Over 2": whole.update(subset="age > 24")}
    >>> both = nested.combine({name: fit.estimates()["histolUH"] for name, fit in fits.items()})
    >>> both.tidy().round(2)
         term  estimate  std_error  conf_low  conf_high
    0     All      1.55       0.13      1.31        1.8
    1  Over 2      1.19       0.16      0.88        1.5
    """
    usage = 'Give a dict of estimates, as in {"Crude": a.estimates(), "Adjusted": b.estimates()}.'
    parts: dict[str, Estimates] = named(estimates, "estimates", usage)
    for name, own in parts.items():
        if not isinstance(own, Estimates):
            raise NestedCohortError(f"estimates[{name!r}] is a {type(own).__name__}. {usage}")
    each = [own._values for own in parts.values()]
    arithmetic.require_joint(each)
    return Estimates(
        values.side_by_side(each),
        stacked({name: own._keys for name, own in parts.items()}),
        Caption.shared([own._caption for own in parts.values()]),
    )
