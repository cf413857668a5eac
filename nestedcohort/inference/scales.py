"""The scales on which intervals are symmetric.

A scale is a chain of monotone functions from an *axis*, where an estimate is taken to be normal, to
the estimate's own units. A monotone function of an estimate only lengthens that chain, and so maps
its limits.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy import special

from nestedcohort.core.numerics.arrays import Bools, Floats, Ints


class Monotone:
    """A function, with its `slope` and its `inverse`. It is monotone within its `domain`."""

    domain: ClassVar[tuple[float, float]] = (-np.inf, np.inf)

    def __call__(self, x: Floats) -> Floats:
        return x

    def slope(self, x: Floats) -> Floats | float:
        return 1.0

    def inverse(self, y: Floats) -> Floats:
        return y

    def limit(self, x: Floats) -> Floats:
        """Where a confidence limit goes, which may lie outside the domain."""
        return self(x if self.domain == Monotone.domain else np.clip(x, *self.domain))


@dataclass(frozen=True)
class Affine(Monotone):
    factor: float
    shift: float = 0.0

    def __call__(self, x: Floats) -> Floats:
        return self.factor * x + self.shift

    def slope(self, x: Floats) -> float:
        return self.factor

    def inverse(self, y: Floats) -> Floats:
        return (y - self.shift) / self.factor


@dataclass(frozen=True)
class Exp(Monotone):
    def __call__(self, x: Floats) -> Floats:
        return np.exp(x)

    def slope(self, x: Floats) -> Floats:
        return np.exp(x)

    def inverse(self, y: Floats) -> Floats:
        return np.log(y)


@dataclass(frozen=True)
class Log(Monotone):
    domain = (0.0, np.inf)

    def __call__(self, x: Floats) -> Floats:
        return np.log(x)

    def slope(self, x: Floats) -> Floats:
        return 1 / x

    def inverse(self, y: Floats) -> Floats:
        return np.exp(y)


@dataclass(frozen=True)
class Power(Monotone):
    """A power of a number that is not negative."""

    domain = (0.0, np.inf)
    exponent: float

    def __call__(self, x: Floats) -> Floats:
        return x**self.exponent

    def slope(self, x: Floats) -> Floats:
        return self.exponent * x ** (self.exponent - 1)

    def inverse(self, y: Floats) -> Floats:
        return y ** (1 / self.exponent)


@dataclass(frozen=True)
class OddPower(Power):
    """A positive odd power, which is monotone across 0."""

    domain = Monotone.domain

    def inverse(self, y: Floats) -> Floats:
        return np.copysign(super().inverse(np.abs(y)), y)


@dataclass(frozen=True)
class Expit(Monotone):
    def __call__(self, x: Floats) -> Floats:
        return np.asarray(special.expit(x))

    def slope(self, x: Floats) -> Floats:
        return self(x) * self(-x)

    def inverse(self, y: Floats) -> Floats:
        return np.asarray(special.logit(y))


@dataclass(frozen=True)
class Cut(Monotone):
    """It changes nothing but a limit beyond 1."""

    domain = (0.0, 1.0)


@dataclass(frozen=True)
class Scale:
    """The `chain` from the axis to the estimate. No value on the axis lies below the `floor`."""

    chain: tuple[Monotone, ...] = ()
    floor: float = -np.inf

    def then(self, *functions: Monotone) -> "Scale":
        return replace(self, chain=self.chain + functions)

    def from_axis(self, x: Floats) -> Floats:
        for function in self.chain:
            x = function.limit(x)
        return x

    def to_axis(self, x: Floats) -> Floats:
        for function in reversed(self.chain):
            x = function.inverse(x)
        return x

    def stretch(self, x: Floats) -> Floats:
        """The derivative of `to_axis`."""
        slope = np.ones(x.shape)
        for function in reversed(self.chain):
            x = function.inverse(x)
            slope *= function.slope(x)
        return 1 / slope

    @property
    def bounds(self) -> tuple[float, float]:
        """The least and the greatest that an estimate can be."""
        with np.errstate(all="ignore"):
            low, high = np.sort(self.from_axis(np.array([self.floor, np.inf])))
        return low, high


COMPLEMENT = Affine(-1, 1)
LINEAR, LOG, LOGIT = Scale(), Scale((Exp(),)), Scale((Expit(),))
SURVIVAL = LOG.then(Affine(-1), Exp())  # Its axis is log(−log S).
RISK = SURVIVAL.then(COMPLEMENT)
INCIDENCE = LOG.then(Cut())


@dataclass(frozen=True)
class Scales:
    """Some `kinds` of scale, and `which` of them each of m estimates has."""

    kinds: tuple[Scale, ...]
    which: Ints

    @classmethod
    def of(cls, scales: Scale | Sequence[Scale], size: int) -> "Scales":
        """From one scale for all, or one for each."""
        if isinstance(scales, Scale):
            return cls((scales,), np.zeros(size, dtype=int))
        place = {scale: k for k, scale in enumerate(dict.fromkeys(scales))}
        return cls(tuple(place), np.array([place[scale] for scale in scales], dtype=int))

    def each(self) -> list[Scale]:
        return [self.kinds[k] for k in self.which]

    def take(self, rows: Ints) -> "Scales":
        return replace(self, which=self.which[rows])

    def then(self, *functions: Monotone) -> "Scales":
        return replace(self, kinds=tuple(kind.then(*functions) for kind in self.kinds))

    def where(self, rows: Bools, scale: Scale) -> "Scales":
        """With another scale on some rows."""
        if not rows.any():
            return self
        return Scales((*self.kinds, scale), np.where(rows, len(self.kinds), self.which))

    def _map(self, method: Callable[[Scale, Floats], Floats], x: Floats) -> Floats:
        """Each row's own method, along the last axis of x."""
        with np.errstate(all="ignore"):
            if len(self.kinds) == 1:
                return method(self.kinds[0], x)
            result = np.empty(x.shape)
            for k, kind in enumerate(self.kinds):
                result[..., self.which == k] = method(kind, x[..., self.which == k])
        return result

    def from_axis(self, x: Floats) -> Floats:
        return self._map(Scale.from_axis, x)

    def to_axis(self, x: Floats) -> Floats:
        return self._map(Scale.to_axis, x)

    def stretch(self, x: Floats) -> Floats:
        return self._map(Scale.stretch, x)

    @property
    def least(self) -> Floats:
        """The least that each estimate can be."""
        return np.array([kind.bounds[0] for kind in self.kinds])[self.which]

    @property
    def greatest(self) -> Floats:
        return np.array([kind.bounds[1] for kind in self.kinds])[self.which]

    def are_like(self, other: "Scales") -> Bools:
        """Which estimates are in the same units as the other's, as far as their scales tell."""
        like = [[a == b or a.bounds == b.bounds == (0, 1) for b in other.kinds] for a in self.kinds]
        return np.array(like)[self.which, other.which]

    def limits(self, estimate: Floats, margin: Floats) -> tuple[Floats, Floats]:
        """Those that lie a `margin`, in the estimate's units, to either side on the axis.

        An estimate at its bound, as a survival of 1 is, has no place there and is its own limit.
        """
        if not any(kind.chain for kind in self.kinds):
            return estimate - margin, estimate + margin
        with np.errstate(all="ignore"):
            middle, reach = self.to_axis(estimate), margin * self.stretch(estimate)
            inside, own = np.isfinite(middle) & (margin != 0), estimate + 0 * margin
            low, high = self.from_axis(middle - reach), self.from_axis(middle + reach)
        return np.where(inside, low, own), np.where(inside, high, own)
