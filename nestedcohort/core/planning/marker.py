"""What is assumed of a marker that has not been measured yet."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from nestedcohort.core.numerics.arrays import Bools, Floats

_NODES = 12


@dataclass(frozen=True)
class MarkerDistribution:
    """Member i's marker is `centre[i] + nodes[k]`, with the chance exp(`log_chance[k, i]`).

    `log_chance` has a single column if the chances are the same for everyone.
    """

    centre: Floats
    nodes: Floats
    log_chance: Floats

    @classmethod
    def normal(cls, mean: Floats) -> "MarkerDistribution":
        """Normal about each member's `mean`, with a variance of 1 over the whole cohort."""
        nodes, weights = special.roots_hermitenorm(_NODES)
        log_chance = np.log(weights / weights.sum())[:, None]
        return cls(mean - mean.mean(), np.sqrt(1 - mean.var()) * nodes, log_chance)

    @classmethod
    def binary(cls, log_odds: Floats, prevalence: float) -> "MarkerDistribution":
        """0 or 1, with the members' `log_odds` all shifted to give a `prevalence`."""
        target = float(special.logit(prevalence))
        shift = optimize.brentq(
            lambda by: special.expit(log_odds + by).mean() - prevalence,
            target - log_odds.max() - 1,
            target - log_odds.min() + 1,
        )
        log_chance = special.log_expit(np.outer([-1, 1], log_odds + shift))
        return cls(np.zeros(len(log_odds)), np.array([0.0, 1.0]), log_chance)

    def posterior(self, coef: float, event: Bools, hazard: Floats) -> Floats:
        """The nodes' chances, (K, n), given each member's own outcome.

        Its likelihood is r^δ exp(−Λr), where r = exp(`coef` × node), δ is the `event`, and Λ the
        cumulative `hazard` that the member would have met with a marker at their centre.
        """
        log_ratio = coef * self.nodes
        chances = np.column_stack([log_ratio, -np.exp(log_ratio)]) @ np.stack([event, hazard])
        chances += self.log_chance
        chances -= chances.max(axis=0)
        np.exp(chances, out=chances)
        chances /= chances.sum(axis=0)
        return np.asarray(chances)
