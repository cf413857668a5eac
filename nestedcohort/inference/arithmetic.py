"""Functions of estimates: the scale of their intervals, their null, and when to doubt them.

Each function is given the `names` of its operands' rows, for its messages.
"""

import operator
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations, compress, product, repeat

import numpy as np

from nestedcohort.core.numerics.arrays import Bools, Floats
from nestedcohort.core.variance.intervals import Intervals
from nestedcohort.errors import (
    DataWarning,
    FitWarning,
    MissingDataWarning,
    NestedCohortError,
    SmallSampleWarning,
    counted,
    listing,
    require_choice,
    warn,
)
from nestedcohort.inference import sources, uncertain
from nestedcohort.inference.evidence import Names, warn_of_differences, warn_of_means
from nestedcohort.inference.scales import (
    COMPLEMENT,
    LINEAR,
    LOG,
    Affine,
    Exp,
    Log,
    Monotone,
    OddPower,
    Power,
    Scale,
    Scales,
)
from nestedcohort.inference.uncertain import Draws
from nestedcohort.inference.values import PER, Traits, Values, by_data_set, side_by_side

_NEAR = 3  # Standard errors from 0, within which dividing by an estimate is far from linear.
_NEAR_ZERO, _AT_ZERO = "its divisor may be 0", "rests on a 0"
_NOT_NEGATIVE = Scale(floor=0)
_UNSETTLED = np.inf  # The null of an effect, if the arithmetic does not say what it is.


def mapped(x: Values, *functions: Monotone) -> Values:
    """Some monotone functions in turn, which map the limits and the null too."""
    each, null, held, deviate = x.each, x.traits.null, x.traits.held, x.traits.deviate
    with np.errstate(all="ignore"):
        for function in functions:
            slopes = [function.slope(own.values) for own in each]
            each = tuple(map(uncertain.apply, repeat(function), zip(slopes), each))
            held, deviate = function(held), deviate * np.sign(slopes[0])
            if function == Exp():  # It is a ratio, whatever the null of its logarithm.
                deviate = np.where(null == 0, deviate, np.nan)
                null = np.where(np.isnan(null), np.nan, 1)
            else:
                null = np.where(np.isinf(null), _UNSETTLED, function(null))
    traits = replace(x.traits, null=null, held=held, deviate=deviate)
    return replace(x, each=each, scales=x.scales.then(*functions), traits=traits)


def complement(x: Values) -> Values:
    return mapped(x, COMPLEMENT)


def scaled(x: Values, factor: float, shift: float = 0.0) -> Values:
    found = mapped(x, Affine(factor, shift))
    return found if factor else replace(found, scales=Scales.of(LINEAR, len(x)))


def less(x: Values, number: float, reflected: bool) -> Values:
    """x − number, or number − x. It is a difference, and so its null is 0.

    Not so 1 − survival, which has none; nor a sum of ratios less what brings it back to a ratio.
    """
    found = scaled(x, *((-1, number) if reflected else (1, -number)))
    null = found.traits.null
    kept = (x.scales.least >= 0) & (~np.isfinite(null) if reflected else null == 1)
    deviate = np.where(kept | (null == 0), found.traits.deviate, np.nan)
    return found.having(null=np.where(kept, null, 0), deviate=deviate)


def logarithm(x: Values, names: Names) -> Values:
    _require(_anywhere(x, np.less_equal), names, "The logarithm")
    return _checked(mapped(x, Log()), x, names)


def power(x: Values, exponent: float, names: Names) -> Values:
    """An even or a negative power is monotone on the side of 0 on which the estimate lies."""
    if exponent == 0:
        return scaled(x, 0, 1)
    if exponent % 2 == 1 and exponent > 0:
        return mapped(x, OddPower(exponent))
    if exponent % 1:
        _require(_anywhere(x, np.less), names, "A root")
    if exponent < 0:
        x = _as_divisor(_off_zero((x, names, True))[0], names)
    if not (below := x.estimate < 0).any():
        return _checked(mapped(x, Power(exponent)), x, names)
    sides = np.flatnonzero(~below), np.flatnonzero(below)
    mirrored = Affine(-1), Power(exponent), Affine(-1 if exponent % 2 else 1)
    parts = [mapped(x.take(sides[0]), Power(exponent)), mapped(x.take(sides[1]), *mirrored)]
    return side_by_side(parts).take(np.argsort(np.concatenate(sides)))


def add(x: Values, y: Values) -> Values:
    null = np.where(
        np.isnan(x.traits.null), y.traits.null, x.traits.null + np.nan_to_num(y.traits.null)
    )
    scales = Scales.of(LINEAR, len(x)).where(_not_negative(x, y), _NOT_NEGATIVE)
    return _combined("+", x, y, scales, np.where(np.isnan(null), _UNSETTLED, null))


def difference(x: Values, y: Values, names: tuple[Names, Names]) -> Values:
    """One that a user has asked for, and is warned of."""
    found = subtract(x, y)
    warn_of_differences(x, y, names)
    warn_of_means(found, x, y, names)
    return found


def subtract(x: Values, y: Values) -> Values:
    with np.errstate(invalid="ignore"):
        null = np.nan_to_num(x.traits.null - y.traits.null, posinf=0, neginf=0)
    return _combined("-", x, y, Scales.of(LINEAR, len(x)), null)


def multiply(x: Values, y: Values, names: tuple[Names, Names]) -> Values:
    logged, own, theirs = _not_negative(x, y), x.traits.null, y.traits.null
    x, y = _off_zero((x, names[0], logged), (y, names[1], logged))
    with np.errstate(invalid="ignore"):
        null = np.where((own == 0) | (theirs == 0), 0, own * theirs)
    return _combined("*", x, y, Scales.of(LINEAR, len(x)).where(logged, LOG), null)


def divide(x: Values, y: Values, names: tuple[Names, Names]) -> Values:
    """A ratio of like things, such as two risks, is 1 if they do not differ.

    One of two differences has no null of itself: a share explained has 0, and a synergy index 1.
    """
    logged, own, theirs = _not_negative(x, y), x.traits.null, y.traits.null
    warn_of_differences(x, y, names, in_ratio=True)
    x, y = _off_zero((x, names[0], logged), (y, names[1], True))
    y = _as_divisor(y, names[1])
    with np.errstate(all="ignore"):
        null = np.where((own == 0) & np.isnan(theirs), 0, own / theirs)
    null = np.where(np.isnan(own) & np.isnan(theirs) & x.scales.are_like(y.scales), 1, null)
    null = np.where(np.isnan(null) & ~np.isnan(own), _UNSETTLED, null)
    return _combined("/", x, y, Scales.of(LINEAR, len(x)).where(logged, LOG), null)


def compared(x: Values, y: Values, scale: str, a: str, b: str) -> tuple[str, Intervals]:
    """The name and the intervals of a `contrast` between the values of the groups a and b."""
    require_choice("scale", scale, ("difference", "ratio"))
    sign, compare = ("-", difference) if scale == "difference" else ("/", divide)
    return f"{a} {sign} {b}", compare(x, y, ([a] * len(x), [b] * len(y))).intervals()


def _quotient(x: Floats, y: Floats) -> Floats:
    return x / np.where(y == 0, np.nan, y)


def _combined(sign: str, x: Values, y: Values, scales: Scales, null: Floats) -> Values:
    require_joint([x, y])
    warn_of_gaps(x, y)
    each = []
    for first, second in by_data_set([x, y]):
        a, b = first.values, second.values
        if sign == "/":
            slopes = [_quotient(np.ones(len(b)), b), -_quotient(a, b**2)]
            each.append(uncertain.apply(_quotient, slopes, first, second))
        elif sign == "*":
            each.append(uncertain.apply(operator.mul, [b, a], first, second))
        else:
            function = operator.add if sign == "+" else operator.sub
            each.append(uncertain.apply(function, [1, function(0, 1)], first, second))
    traits = Traits.of(
        len(x),
        null=null,
        basis=list(map(_basis, x.traits.basis, y.traits.basis, repeat(sign))),
        remark=np.where(x.remarked, x.traits.remark, y.traits.remark),
        complete_df=np.minimum(x.traits.complete_df, y.traits.complete_df),
    )
    dfcom = min(filter(None, [x.dfcom, y.dfcom]), default=None)
    return Values(tuple(each), scales, traits, x.level, dfcom)


def _basis(own: str, theirs: str, sign: str) -> str:
    """All that either has, except a unit that cancels in their ratio."""
    if sign == "/" and own == theirs and own.startswith(PER):
        return ""
    return "; ".join(sorted({*own.split("; "), *theirs.split("; ")} - {""}))


def require_joint(parts: Sequence[Values]) -> None:
    """Refuse parts whose covariance is not known, or whose intervals have different levels."""
    if len(levels := sorted({part.level for part in parts})) > 1:
        raise NestedCohortError(
            f"These estimates have different confidence levels, {listing(map(str, levels))}. "
            "Give each analysis the same level=."
        )
    for each in by_data_set(parts):
        for j, k in combinations(range(len(parts)), 2):
            own, theirs = ({s.apart for s in each[i].linear.terms} for i in (j, k))
            if len(parts[j].each) != len(parts[k].each) and own & theirs:
                sources.refuse(
                    "only one is pooled. Run the other on each imputed data set too, and pool it"
                )
            uncertain.require_joint(each[j], each[k])
    if unlike := _imputed_otherwise([part for part in parts if len(part.each) > 1]):
        warn(
            DataWarning,
            f"These pooled estimates come from different imputations of {listing(unlike)}, so "
            "their difference is too uncertain. Analyse the same imputed data sets, in the same "
            "order.",
            code="different-imputations",
            subject=unlike,
        )


def _imputed_otherwise(pooled: Sequence[Values]) -> list[str]:
    """The columns on which some analyses of one data set disagree."""
    found = set[str]()
    for each in by_data_set(pooled) if len(pooled) > 1 else ():
        members = dict.fromkeys(own for x in each for own in uncertain.memberships(x))
        for (a, own), (b, theirs) in combinations(members, 2):
            found.update(a.disagreements(b) if own == theirs else ())
    return sorted(found)


def warn_of_gaps(x: Values, y: Values) -> None:
    """A difference between two analyses then owes something to who was lost."""
    pairs = product(*(uncertain.memberships(own.each[0]) for own in (x, y)))
    lost = [a.differs_through_gaps(b) for (a, own), (b, theirs) in pairs if own == theirs]
    if most := max(lost, default=0):
        warn(
            MissingDataWarning,
            f"Missing values keep {counted(most, 'member')} out of one of these analyses and not "
            "the other, so what differs between them may be due to who was lost. Fit both to the "
            'same members, as with subset="!is.na(x)", or fill the gaps with Study.impute.',
            code="different-members",
        )


def warn_of_remarks(x: Values, names: Names) -> None:
    """Say that an aliased or infinite estimate, or a missing one, spoils what is made from it."""
    remarks = zip(names, x.traits.remark, strict=False)
    spoilt = {name: why for name, why in remarks if why not in ("", _NEAR_ZERO, _AT_ZERO)}
    if spoilt:
        warn(
            FitWarning,
            f"What is derived from {listing(f'{name} ({why})' for name, why in spoilt.items())} "
            "means nothing, and has no limits or p-value. Merge levels, or simplify the model.",
            code="derived-from-an-unusable-estimate",
            subject=spoilt,
        )


def _not_negative(x: Values, y: Values) -> Bools:
    return (x.scales.least >= 0) & (y.scales.least >= 0)


def _anywhere(x: Values, compare: np.ufunc) -> Bools:
    """The rows that `compare` so with 0 in some data set."""
    return np.asarray(np.any([compare(own.values, 0) for own in x.each], axis=0) & ~x.remarked)


def _named(names: Names, rows: Bools) -> list[str]:
    return list(dict.fromkeys(compress(names, rows)))


def _require(wrong: Bools, names: Names, what: str) -> None:
    if wrong.any():
        raise NestedCohortError(
            f"{what} needs a positive estimate, and that of {listing(_named(names, wrong))} is "
            "not. A regression's coefficients are logarithms already: np.exp() gives their ratios. "
            "Otherwise pick the positive rows, or change the sign."
        )


def _off_zero(*operands: tuple[Values, Names, Bools | bool]) -> list[Values]:
    """Among some rows of each operand, mark those that cannot be negative and are 0."""
    marked, found = [], list[str]()
    for x, names, among in operands:
        drawn = [(own.draws == 0).any(axis=0) for own in x.each if isinstance(own, Draws)]
        zero = np.any([_anywhere(x, np.equal), *drawn], axis=0) & (x.scales.least >= 0)
        marked.append(x.remarking(zero := zero & among & ~x.remarked, _AT_ZERO))
        found += _named(names, zero)
    if found:
        warn(
            SmallSampleWarning,
            f"The estimate of {listing(found, sep=' and of ')} is 0 in the data or in a replicate, "
            "so the ratio has no interval. Compare by a difference.",
            code="zero-in-ratio",
            subject=found,
        )
    return marked


def _as_divisor(x: Values, names: Names) -> Values:
    """Warn of a divisor that can be negative and is near 0. Mark one whose interval holds 0."""
    if not (signed := (x.scales.least < 0) & ~x.remarked).any():
        return x
    found = x.intervals()
    holds = signed & (found.conf_low <= 0) & (found.conf_high >= 0)
    if (near := holds | (signed & (np.abs(found.estimate) < _NEAR * found.std_error))).any():
        warn(
            SmallSampleWarning,
            f"The divisor {listing(_named(names, near))} lies near 0 for its standard error, so "
            + (
                "the ratio has no limits"
                if holds[near].all()
                else "the ratio's limits may not hold"
            )
            + ". Report the two estimates, or their difference.",
            code="divisor-near-zero",
            subject=_named(names, near),
        )
    return x.remarking(holds, _NEAR_ZERO)


def _checked(found: Values, x: Values, names: Names) -> Values:
    """A replicate may lie where a function has no value, though the estimate does not."""
    lost = np.zeros(len(x), dtype=bool)
    for before, now in zip(x.each, found.each, strict=True):
        if isinstance(before, Draws) and isinstance(now, Draws):
            lost |= (np.isfinite(before.draws) & ~np.isfinite(now.draws)).any(axis=0)
    if (lost := lost & ~x.remarked).any():
        warn(
            SmallSampleWarning,
            f"The estimate of {listing(_named(names, lost))} is not positive in some replicate, "
            "so this function of it has no interval. Report the estimate itself.",
            code="zero-in-ratio",
            subject=_named(names, lost),
        )
    return found.remarking(lost, _AT_ZERO)
