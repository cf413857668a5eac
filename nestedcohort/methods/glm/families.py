"""R's families and links, from statsmodels."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from nestedcohort.core.glm.model import Likelihood
from nestedcohort.core.numerics.arrays import Floats
from nestedcohort.core.sampling.binomial import LINKS as TAILS
from nestedcohort.errors import NestedCohortError, listing, require_choice

LINKS = {
    "gaussian": ("identity", "log", "inverse"),
    "binomial": ("logit", "probit", "cloglog", "cauchit", "log", "identity"),
    "poisson": ("log", "identity", "sqrt"),
    "gamma": ("inverse", "identity", "log"),
}
"""Each family's links. The first is the default, and is canonical."""

# With the design's errors the dispersion plays no part, so a quasi family is the family itself.
_ALIASES = {"Gamma": "gamma", "quasibinomial": "binomial", "quasipoisson": "poisson"}
_CLASSES = {"cloglog": "CLogLog", "cauchit": "Cauchy", "inverse": "InversePower"}
_POWERS = ("identity", "inverse", "sqrt")  # The links whose η has the response's units.


@cache
def _statsmodels(name: str, link: str) -> Any:
    from statsmodels.genmod import families  # It takes a second, so it waits until it is needed.

    own = getattr(families.links, _CLASSES.get(link, link.title()))()
    return getattr(families, name.title())(own, check_link=False)


@dataclass(frozen=True)
class GlmFamily:
    """A family's `name` and its `link`, in R's words."""

    name: str
    link: str

    @classmethod
    def of(cls, family: str, link: str | None) -> "GlmFamily":
        name = _ALIASES.get(family, family) if isinstance(family, str) else family
        require_choice("family", name, LINKS)
        if link is not None and link not in LINKS[name]:
            raise NestedCohortError(
                f"link={link!r} is not one of the {name} family's. Use one of "
                f"{listing(map(repr, LINKS[name]))}."
            )
        return cls(name, link or LINKS[name][0])

    @property
    def _own(self) -> Any:
        return _statsmodels(self.name, self.link)

    @property
    def canonical(self) -> bool:
        return self.link == LINKS[self.name][0]

    @property
    def counts(self) -> bool:
        """Whether the response counts events."""
        return self.name in ("binomial", "poisson")

    @property
    def limits(self) -> tuple[float, float]:
        """The bounds within which η gives a mean that the family can have."""
        low = 0 if self.link in _POWERS and self.name != "gaussian" else -np.inf
        high = {"log": 0, "identity": 1}.get(self.link, np.inf)
        return low, high if self.name == "binomial" else np.inf

    def mean(self, eta: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.asarray(self._own.link.inverse(eta))

    def slope(self, eta: Floats) -> Floats:
        """The mean's derivative in η."""
        with np.errstate(all="ignore"):
            return np.asarray(self._own.link.inverse_deriv(eta))

    def scales(self, y: Floats, weights: Floats) -> tuple[float, float, float]:
        """Without covariates: η, a difference of η that is large, and the dispersion."""
        mean = np.atleast_1d(np.average(y, weights=weights))
        if self.link == "log" and mean[0] <= 0:  # Only a Gaussian response can have such a mean.
            mean = np.abs(y).mean(keepdims=True)
        variance = np.average((y - mean) ** 2, weights=weights) if np.ptp(y) else mean[0] ** 2 or 1
        with np.errstate(all="ignore"):
            level, slope = self._own.link(mean)[0], self._own.link.deriv(mean)[0]
            dispersion = variance / self._own.variance(mean)[0]
        return level, abs(slope) * np.sqrt(variance) if self.link in _POWERS else 1, dispersion

    def likelihood(self, y: Floats, eta: Floats, weights: Floats) -> Likelihood:
        if self.link in TAILS:
            return _from_tails(self.link, y, eta, weights)
        own, mean, slope = self._own, self.mean(eta), self.slope(eta)
        variance, residual = np.maximum(own.variance(mean), 1e-300), weights * (y - mean)
        factor = slope / variance
        observed = expected = weights * slope * factor
        if not self.canonical:
            change = own.link.inverse_deriv2(eta) - slope * factor * own.variance.deriv(mean)
            observed = expected - residual * change / variance
        value = -own.deviance(y, mean, freq_weights=weights) / 2
        return Likelihood(float(value), residual * factor, expected, observed)


def _from_tails(link: str, y: Floats, eta: Floats, weights: Floats) -> Likelihood:
    """The binomial likelihood from η itself.

    statsmodels goes through the mean, which rounds to 1 for a member with an outlying covariate.
    """
    (yes, no), events = TAILS[link](eta), weights * y
    others = weights - events
    return Likelihood(
        float(events @ yes.log + others @ no.log),
        events * yes.slope + others * no.slope,
        -weights * yes.slope * no.slope,
        events * yes.curvature + others * no.curvature,
    )
