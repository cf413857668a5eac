"""Follow-up, and who is at risk at each event time."""

from dataclasses import dataclass

import numpy as np

from nestedcohort.core.numerics.arrays import (
    Bools,
    Floats,
    Ints,
    accumulate,
    by_magnitude,
    grouped,
    rough_order,
    scale_rows,
    sum_by,
)

_ROUNDING = 1 + 1e-9
_MANY = 2048  # So many times are searched for faster if they are first put in order.


def after(time: Floats | float, other: Floats | float) -> Bools:
    """Whether `time` is later than `other` by more than rounding: 0.1 + 0.2 is not after 0.3."""
    return np.asarray(time > other * _ROUNDING)


def time_grid(times: Floats) -> Floats:
    """The distinct times in order, led by −∞: step 0 of any curve is its origin."""
    ordered = np.sort(times)
    return np.concatenate([[-np.inf], ordered[:1], ordered[1:][after(ordered[1:], ordered[:-1])]])


def step_at(grid: Floats, times: Floats) -> Ints:
    """The last step of a time grid that is not after each of `times`."""
    times = times * _ROUNDING
    some = np.ravel(times)[:: _MANY // 8]
    if min(len(grid), np.size(times)) < _MANY or (some[:-1] <= some[1:]).all():
        return np.searchsorted(grid, times, side="right") - 1
    # Times that come in order find their part of the grid in the cache.
    order, steps = rough_order(times.ravel()), np.empty(times.shape, dtype=np.intp)
    steps.ravel()[order] = np.searchsorted(grid, times.take(order), side="right") - 1
    return steps


@dataclass(frozen=True)
class FollowUp:
    """Members followed over (entry, exit]. `status` is 0 if censored, else the cause, from 1."""

    entry: Floats | None
    exit: Floats
    status: Ints

    def take(self, rows: Ints | Bools | slice) -> "FollowUp":
        entry = None if self.entry is None else self.entry[rows]
        return FollowUp(entry, self.exit[rows], self.status[rows])

    def since(self, start: Floats | float) -> "FollowUp":
        """With no entry before a time. Those who had left by then have no follow-up."""
        entry = np.full(len(self.exit), start)
        return FollowUp(
            entry if self.entry is None else np.maximum(self.entry, entry), self.exit, self.status
        )

    @property
    def duration(self) -> Floats:
        return self.exit if self.entry is None else self.exit - self.entry

    def at_risk(self, weights: Floats, times: Floats) -> Floats:
        """The weighted number at risk at any `times`."""
        grid = time_grid(times)
        return RiskSets.on(grid, self).total(weights)[step_at(grid, times)]

    def ended(self, weights: Floats, times: Floats) -> Floats:
        """The weighted number whose follow-up has ended by each of `times`."""
        order = np.argsort(self.exit)
        totals = np.cumsum(np.append(0, weights[order]))
        return totals[step_at(np.append(-np.inf, self.exit[order]), times)]


@dataclass(frozen=True)
class RiskSets:
    """The risk sets of n members at K steps. Member i is at risk where entered < step ≤ last.

    The steps of stratum s are `bounds[s]:bounds[s + 1]`, and start with an origin of their own.
    """

    time: Floats
    bounds: Ints
    entered: Ints
    last: Ints
    delayed: bool

    @classmethod
    def on(cls, grid: Floats, follow_up: FollowUp) -> "RiskSets":
        """One stratum, with a step at each time of a grid."""
        last = step_at(grid, follow_up.exit)
        entry = follow_up.entry
        entered = np.zeros_like(last) if entry is None else step_at(grid, entry)
        return cls(grid, np.array([0, len(grid)]), entered, last, entry is not None)

    @classmethod
    def at_events(
        cls, follow_up: FollowUp, stratum: Ints | None = None, strata: int = 1
    ) -> "RiskSets":
        """A step at each stratum's own event times, of any cause."""
        event = follow_up.status > 0
        pooled = cls.on(time_grid(follow_up.exit[event]), follow_up)
        if stratum is None or strata == 1:
            return pooled
        size = len(pooled.time)
        origins = size * np.arange(strata + 1)
        origin = origins[stratum]
        keys = np.sort(np.append(origins[:-1], (origin + pooled.last)[event]))
        keys = keys[np.diff(keys, prepend=-1) > 0]
        bounds, order = np.searchsorted(keys, origins), grouped(stratum, strata)[0]

        def own_step(step: Ints) -> Ints:
            """Searching stratum by stratum keeps the keys in the cache."""
            found = np.empty_like(step)
            found[order] = np.searchsorted(keys, (origin + step)[order], side="right") - 1
            return found

        entered = own_step(pooled.entered) if pooled.delayed else bounds[stratum]
        last = own_step(pooled.last)
        return cls(pooled.time[keys % size], bounds, entered, last, pooled.delayed)

    @property
    def stratum(self) -> Ints:
        """Each step's stratum."""
        return np.repeat(np.arange(len(self.bounds) - 1), np.diff(self.bounds))

    def at_exit(self, values: Floats, weights: Floats | None = None) -> Floats:
        """Sum members' (weighted) values at the last step at which each is at risk: (K, ...)."""
        return sum_by(self.last, values, len(self.time), weights)

    def take(self, rows: Ints | slice) -> "RiskSets":
        """The risk sets of some of the members, at the same steps."""
        return RiskSets(self.time, self.bounds, self.entered[rows], self.last[rows], self.delayed)

    def occupied(self) -> Bools:
        """The steps at which anyone is at risk."""
        size = len(self.time) + 1
        arrivals = np.bincount(self.entered + 1, minlength=size)
        return (arrivals - np.bincount(self.last + 1, minlength=size)).cumsum()[:-1] > 0

    def total(self, values: Floats, weights: Floats | None = None) -> Floats:
        """Sum members' (weighted) values over each risk set: (n, ...) to (K, ...)."""
        if not self.delayed:
            return self._net(values, weights)
        # Entrants are taken off again, which must leave no trace of a huge relative risk.
        weights = np.ones(len(values)) if weights is None else weights
        totals = np.zeros((len(self.time), *values.shape[1:]))
        for rows in by_magnitude(weights * np.abs(values) if values.ndim == 1 else weights):
            part = self.take(rows)
            totals += scale_rows(
                part.occupied().astype(float), part._net(values[rows], weights[rows])
            )
        return totals

    def _net(self, values: Floats, weights: Floats | None) -> Floats:
        sums = self.at_exit(values, weights)
        if self.delayed:
            sums -= sum_by(self.entered, values, len(self.time), weights)
        # Stratum by stratum and from the end, so that a small risk set is never the
        # difference of two large sums.
        return accumulate(sums, self.bounds, direction=-1)

    def cumulative(self, rates: Floats) -> Floats:
        """Running totals over the steps, afresh in each stratum."""
        return accumulate(rates.copy(), self.bounds)

    def exposure(self, rates: Floats) -> Floats:
        """Sum the steps' rates over each member's time at risk: (K, ...) to (n, ...).

        This is the transpose of `total`. Rates at an origin must be zero.
        """
        if not self.delayed:
            return self.cumulative(rates).take(self.last, axis=0)
        exposed = np.zeros((len(self.last), *rates.shape[1:]))
        for steps in by_magnitude(np.abs(rates).reshape(len(rates), -1).sum(axis=1)):
            part = np.zeros_like(rates)
            part[steps] = rates[steps]
            totals = self.cumulative(part)
            exposed += totals.take(self.last, axis=0) - totals.take(self.entered, axis=0)
        return exposed
