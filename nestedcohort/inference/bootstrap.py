"""Running bootstrap replicates in parallel, with the same answer on any number of workers."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np

from nestedcohort.core.numerics.arrays import Bools, Floats
from nestedcohort.errors import NestedCohortError, SmallSampleWarning, listing, warn
from nestedcohort.inference.parallel import require_integer, run_batches

Replicate = Callable[[np.random.Generator], Floats]
"""Resample, refit and return every estimate; or raise a NestedCohortError with a short reason."""

NOT_RUN = "No standard errors, as n_boot=0. bootstrap() adds them."
_BATCHES = 50


@dataclass(frozen=True)
class Resampling:
    """The `draws`, (B, estimates), of those replicates from a `seed` that were `usable`.

    `again` runs another estimator on the very same resamples.
    """

    draws: Floats
    usable: Bools
    seed: int
    again: Callable[[Replicate], "Resampling"]

    @property
    def failed(self) -> int:
        return len(self.usable) - len(self.draws)

    @property
    def note(self) -> str:
        failures = f"; {self.failed:,} more failed and are left out" if self.failed else ""
        used = f"{len(self.draws):,} replicates"
        return f"Bootstrap standard errors and percentile intervals from {used}{failures}."


def resample(
    replicate: Replicate, n_boot: int, seed: int | None, n_jobs: int | None, verbose: bool = True
) -> Resampling:
    """Run the replicates on joblib, each with a random stream of its own, and report failures."""
    require_integer("n_boot", n_boot, lambda n: n >= 2, "of at least 2")
    if seed is not None:
        require_integer("seed", seed, lambda n: n >= 0, "that is not negative, or None")
    root = np.random.SeedSequence(seed)
    seeds = root.spawn(n_boot)
    size = -(-n_boot // _BATCHES)
    batches = (seeds[i : i + size] for i in range(0, n_boot, size))
    done = run_batches(partial(_batch, replicate), batches, n_boot, "Bootstrap", n_jobs, verbose)
    outcomes = [outcome for batch in done for outcome in batch]

    draws = [outcome for outcome in outcomes if not isinstance(outcome, str)]
    reasons = Counter(outcome for outcome in outcomes if isinstance(outcome, str))
    failed = (
        f"{reasons.total():,} of {n_boot:,} bootstrap replicates failed: "
        f"{listing((f'{reason} ({n:,})' for reason, n in reasons.most_common()), 3, '; ')}."
    )
    if len(draws) < 2:
        raise NestedCohortError(f"{failed} Merge sparse levels, or simplify the model.")
    if reasons:
        warn(
            SmallSampleWarning,
            f"{failed} The standard errors rest on the other {len(draws):,} and may be too small. "
            "Merge sparse levels to avoid this.",
            code="failed-replicates",
        )
    entropy = cast(int, root.entropy)
    again = partial(resample, n_boot=n_boot, seed=entropy, n_jobs=n_jobs, verbose=verbose)
    usable = np.array([not isinstance(outcome, str) for outcome in outcomes])
    return Resampling(np.array(draws), usable, entropy, again)


def _batch(replicate: Replicate, seeds: Sequence[np.random.SeedSequence]) -> list[Floats | str]:
    outcomes: list[Floats | str] = []
    for seed in seeds:
        try:
            outcomes.append(replicate(np.random.default_rng(seed)))
        except NestedCohortError as error:
            outcomes.append(str(error).split(": ")[0])
    return outcomes
