"""Time `Study.impute` against R's mice and statsmodels' MICEData, in processor seconds.

    python -m benchmarks.speed.impute

The data are simulated. Each peer gets the sample alone, with the same predictors and iterations. It
makes one data set, and its time is scaled to twenty. R's needs Rscript with mice. MICEData has no
categories, so it gets their codes as numbers.
"""

import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from statsmodels.imputation.mice import MICEData

import nestedcohort as nested
from benchmarks.speed.timing import MILLION, PEER_SCRIPTS, Row, duration
from nestedcohort.core.imputation.predictors import of_outcome
from nestedcohort.core.numerics.risksets import FollowUp

SAMPLED, M, ITERATIONS = 5000, 20, 10
NUMBERS, LEVELS = ["a", "b", "c", "d", "e"], {"f": 2, "g": 2, "h": 4}
VARIABLES, OUTCOME = [*NUMBERS, *LEVELS], "Surv(time, case)"
MODEL = f"{OUTCOME} ~ marker + age + sex + {' + '.join(VARIABLES)}"


def study(size: int) -> nested.Study:
    """A case-cohort study whose eight confounders are related, and each missing for 15%."""
    rng = np.random.default_rng(1)
    place, common = rng.permutation(size), rng.normal(size=size)
    data = pd.DataFrame({"case": 1 * (place < 1500), "sub": (place >= 1500) & (place < SAMPLED)})
    data["sub"] |= place < 1500 * SAMPLED // size
    data["time"] = rng.uniform(5, 15, size) * np.where(data.case, rng.random(size), 1)
    data["age"], data["sex"] = rng.uniform(45, 75, size), rng.integers(2, size=size)
    data["marker"] = np.where(place < SAMPLED, rng.normal(common), np.nan)
    for name in VARIABLES:
        values = pd.Series(rng.normal(common + 0.3 * data.case))
        if name in LEVELS:
            values = pd.qcut(values, LEVELS[name], list("wxyz"[: LEVELS[name]])).cat.as_unordered()
        data[name] = values.mask(rng.random(size) < 0.15)
    return nested.Study(data, nested.CaseCohort("sub"), measured="marker", outcome=OUTCOME)


def impute(own: nested.Study) -> nested.Study:
    return own.impute(
        VARIABLES, using="age + sex", m=M, iterations=ITERATIONS, seed=1, verbose=False
    )


def timed(call: Callable[[], object]) -> tuple[float, object]:
    start = time.process_time()
    found = call()
    return time.process_time() - start, found


def for_peers(own: nested.Study) -> pd.DataFrame:
    data, weights = own.data[own.weights > 0], own.weights[own.weights > 0].to_numpy()
    times = FollowUp(None, data.time.to_numpy(), data.case.to_numpy())
    hazard = of_outcome(times, np.arange(len(data)), weights)[:, 1]
    return data[[*VARIABLES, "marker", "age", "sex", "case"]].assign(hazard=hazard)


def in_r(sample: pd.DataFrame) -> tuple[float, pd.DataFrame]:
    with tempfile.TemporaryDirectory() as folder:
        given, made = Path(folder) / "sample.csv", Path(folder) / "first.csv"
        sample.to_csv(given, index=False)
        command = ["Rscript", PEER_SCRIPTS / "mice.R", given, "1", str(ITERATIONS), made]
        return float(subprocess.check_output(command).split()[-1]), pd.read_csv(made)


def in_statsmodels(sample: pd.DataFrame) -> tuple[float, pd.DataFrame]:
    codes = {name: sample[name].cat.codes.replace(-1, np.nan) for name in LEVELS}
    chain = MICEData(sample.assign(**codes), k_pmm=5)
    return timed(partial(chain.update_all, ITERATIONS))[0], chain.data


def agreement(sample: pd.DataFrame, filled: pd.DataFrame) -> float:
    """The mean correlation of the imputed numbers with the marker, which must be like ours."""
    filled = filled.set_axis(sample.index)
    return np.mean([filled[x][sample[x].isna()].corr(sample.marker) for x in NUMBERS])


def rows() -> Iterator[Row]:
    small, large = study(50_000), study(MILLION)
    (own, imputed), sample = timed(partial(impute, small)), for_peers(small)
    ours = agreement(sample, imputed.studies[0].data.loc[sample.index])
    peers = [("R's mice", in_r, "15×")] * bool(shutil.which("Rscript"))
    for name, peer, target in [*peers, ("statsmodels' MICEData", in_statsmodels, "")]:
        theirs, filled = peer(sample)
        np.testing.assert_allclose(agreement(sample, filled), ours, atol=0.05)
        ratio = f"{M * theirs / own:.1f}× as fast ({duration(M * theirs)})"
        yield f"impute against {name}, 5,000 sampled of 50,000", duration(own), ratio, target

    sort = timed(partial(np.argsort, large.data.time.to_numpy(), kind="stable"))[0]
    taken = timed(partial(impute, large))[0]
    yield "impute, of 1,000,000", duration(taken), f"{(taken - own) / sort:+.1f} sorts", "+2"

    def analysed(of: nested.Study) -> float:
        return min(timed(lambda: nested.coxph(MODEL, of).tidy())[0] for _ in range(3))

    one, every = analysed(imputed.studies[0]), analysed(imputed)
    yield "coxph of 20 data sets", duration(every), f"{every / one:.0f}× one", "20×"


if __name__ == "__main__":
    for row in rows():
        print(f"| {' | '.join(row)} |", flush=True)
