"""What declaring a study costs, and what it saves: python -m benchmarks.speed.study."""

from collections.abc import Iterator
from itertools import count

import numpy as np

import nestedcohort as nested
from benchmarks.speed.cohort import cohort
from benchmarks.speed.timing import MILLION, Row, duration, seconds, sort_time
from benchmarks.speed.workloads import TERMS

OUTCOME, SAMPLED = "Surv(time,case)", 5000


def rows() -> Iterator[Row]:
    data, rng = cohort(MILLION), np.random.default_rng(0)
    # Half of the sample are cases, and every stratum has a sample of its own.
    chosen = [
        rng.choice(
            np.flatnonzero(data["marker"].notna() & (data["case"] == kind)), SAMPLED // 2, False
        )
        for kind in (0, 1)
    ]
    data["marker"] = data["marker"].where(data.index.isin(np.concatenate(chosen)))

    def declare() -> nested.Study:
        return nested.Study(
            data, nested.Stratified("case+stage"), measured="marker", outcome=OUTCOME
        )

    taken, study = seconds(declare), declare()
    yield (
        "declaring a study of 1,000,000",
        duration(taken),
        f"{taken / sort_time(data):.1f} sorts",
        "2 sorts",
    )

    file = data.assign(w=study.weights).dropna(subset="marker")
    design, formula = nested.Weights("w", "case+stage"), f"{OUTCOME}~{TERMS}"
    alone = seconds(lambda: nested.coxph(formula, design, file).tidy())
    np.testing.assert_allclose(
        nested.coxph(formula, study).vcov, nested.coxph(formula, design, file).vcov, 1e-6
    )
    # A study remembers its terms, so each of these fits is given one that it has not yet seen.
    fresh = (f"{OUTCOME}~sex+stage+I(age/{k})+marker" for k in count(2))
    for what, call, target in (
        ("a further coxph on it", lambda: nested.coxph(formula, study).tidy(), "1.5×"),
        ("the same with a new term", lambda: nested.coxph(next(fresh), study).tidy(), ""),
    ):
        taken = seconds(call)
        yield (
            f"{what}, {SAMPLED:,} sampled",
            duration(taken),
            f"{taken / alone:.1f}× a file of those",
            target,
        )


if __name__ == "__main__":
    for row in rows():
        print(*row, sep=" | ")
