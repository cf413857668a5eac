"""Running the chains on a study's sample, and making a data set of each."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from uuid import uuid4

import numpy as np

from nestedcohort.core.imputation.chained import Chain, Equations, Incomplete
from nestedcohort.core.numerics.arrays import Ints, ratio
from nestedcohort.formula.filled import Filled
from nestedcohort.inference.parallel import require_integer, run_batches
from nestedcohort.study.checks.imputed import is_recoded
from nestedcohort.study.imputing.account import Imputation, ImputedVariable
from nestedcohort.study.imputing.donors import judge_donors
from nestedcohort.study.imputing.reading import Predictors, Sampled, incomplete, targets
from nestedcohort.study.sample import WeightedSample

_Group = tuple[Ints, Equations]
"""The members of one group of `by`, and their equations."""


def impute(
    sample: WeightedSample,
    variables: object,
    using: object,
    by: object,
    m: int,
    iterations: int,
    seed: int | None,
    n_jobs: int | None,
    verbose: bool,
) -> tuple[WeightedSample, ...]:
    """The sample in each of `m` data sets. Each has a random stream of its own."""
    require_integer("m", m, lambda n: n >= 2, "of at least 2")
    require_integer("iterations", iterations, lambda n: n >= 1, "of at least 1")
    if seed is not None:
        require_integer("seed", seed, lambda n: n >= 0, "that is not negative, or None")
    sampled = Sampled(sample)
    wanted = targets(sampled, variables)
    predictors = Predictors.of(sampled, using, wanted)
    grouping = sampled.complete(sampled.formula(by, "by"), predictors.imputed)
    judge_donors(wanted, predictors, grouping)
    group, labels = grouping.groups()
    x, data = np.column_stack(predictors.blocks), [incomplete(each) for each in wanted]
    parts = [
        (own, Equations.of([replace(v, values=v.values[own]) for v in data], x[own]))
        for own in (np.flatnonzero(group == number) for number in range(len(labels)))
    ]
    if sum(len(each.gaps) > 0 for each in data) < 2:
        iterations = 1  # No draw then depends on an earlier one.
    seeds = ([own] for own in np.random.SeedSequence(seed).spawn(m))
    done = run_batches(partial(_draw, data, parts, iterations), seeds, m, "Impute", n_jobs, verbose)
    chains = [chain for batch in done for chain in batch]

    imputed = tuple(
        ImputedVariable(
            variable.columns[0],
            variable.label,
            variable.levels,
            own.values[own.donors],
            np.array([own.values[chain.donors[j]] for chain in chains]),
            ratio(np.array([chain.totals[:, j] for chain in chains]), len(own.gaps)),
        )
        for j, (variable, own) in enumerate(zip(wanted, data, strict=True))
    )
    imputation = Imputation(
        imputed,
        frozenset(each.column for each in imputed if each.gaps),
        tuple(dict.fromkeys(predictors.words)),
        frozenset([*predictors.known, *grouping.columns, *(each.column for each in imputed)]),
        frozenset(predictors.panels),
        frozenset(predictors.outcomes),
        predictors.events,
        tuple(each.label for each in grouping.variables),
    )
    return tuple(_data_set(sampled, imputation, data, chain) for chain in chains)


def _draw(
    data: Sequence[Incomplete],
    parts: Sequence[_Group],
    iterations: int,
    seeds: Iterable[np.random.SeedSequence],
) -> list[Chain]:
    """For each seed, the groups' chains as one."""
    found = []
    for rng in map(np.random.default_rng, seeds):
        donors = np.zeros((len(data), len(data[0].values)), dtype=np.intp)
        totals = np.zeros((iterations, len(data)))
        for members, equations in parts:
            chain = equations.draw(rng, iterations)
            totals += chain.totals
            for row, variable, own in zip(donors, equations.variables, chain.donors, strict=True):
                row[members[variable.gaps]] = members[own]
        found.append(Chain([row[v.gaps] for row, v in zip(donors, data, strict=True)], totals))
    return found


def _data_set(
    sampled: Sampled, imputation: Imputation, data: Sequence[Incomplete], chain: Chain
) -> WeightedSample:
    """Each row of a member with a gap takes the cell on their donor's first row."""
    sample, fills = sampled.sample, {}
    for variable, own, donors in zip(imputation.variables, data, chain.donors, strict=True):
        if variable.gaps:
            lacking = np.isnan(own.values)[sampled.owner]
            donor = donors[np.searchsorted(own.gaps, sampled.owner[lacking])]
            fills[variable.column] = sampled.rows[lacking], sampled.first[donor]
    in_data = {name: (sample.in_data(a), sample.in_data(b)) for name, (a, b) in fills.items()}
    eligible = replace(sample.eligible, data=Filled(sample.eligible.data, in_data))
    filled = sample.on(Filled(sample.source, fills))
    return replace(filled, eligible=eligible, imputation=imputation, data_set=uuid4().hex)


def assign(
    sample: WeightedSample, data_sets: Sequence[WeightedSample], columns: Mapping[str, object]
) -> tuple[WeightedSample, tuple[WeightedSample, ...]]:
    """Add columns to each data set, and to the `sample` with gaps wherever those disagree."""
    each = [own.assign(columns) for own in data_sets]
    shared, differing = {}, set()
    for name in columns:
        first, *others = (own.eligible.data.cells(name) for own in each)
        cells, differs = first.to_numpy(object, na_value=None), np.zeros(len(first), dtype=bool)
        for other in others:
            if not other.equals(first):
                differs |= other.to_numpy(object, na_value=None) != cells
        shared[name] = first.mask(differs).array
        differing |= {name} if differs.any() else set()
    before = each[0].imputation
    assert before is not None
    overwritten = (name for name in columns if name in sample.source)
    lost = differing | {name for name in overwritten if not is_recoded(name, data_sets[0], each[0])}
    imputation = replace(
        before,
        columns=before.columns - set(columns) | differing,
        known=before.known - lost,
        panels=before.panels - lost,
        outcomes=before.outcomes - lost,
    )
    return sample.assign(shared), tuple(replace(own, imputation=imputation) for own in each)
