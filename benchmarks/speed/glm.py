"""`glm`, `describe` and `rates` beside a sort and R's survey: python -m benchmarks.speed.glm."""

import subprocess
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import nestedcohort as nested
from benchmarks.speed.cohort import cohort
from benchmarks.speed.timing import MILLION, PEER_SCRIPTS, Row, duration, seconds, sort_time
from benchmarks.speed.workloads import SAMPLING, TERMS

MODELS = {
    "logistic": partial(nested.glm, f"case~{TERMS}", family="binomial"),
    "linear": partial(nested.glm, "marker~sex+stage+age"),
    "Poisson": partial(nested.glm, f"case~{TERMS}+offset(log(time))", family="poisson"),
}


def with_twenty(data: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Twelve numbers, of which five are costly, and eight factors of two to four levels."""
    rng, size = np.random.default_rng(0), len(data)
    more = {f"known{k}": rng.normal(size=size) for k in range(6)}
    more |= {f"costly{k}": data["marker"] + rng.normal(size=size) for k in range(4)}
    for k, levels in enumerate((2, 2, 3, 4)):
        more[f"kind{k}"] = pd.Categorical.from_codes(
            rng.integers(levels, size=size), [*"abcd"][:levels]
        )
    return data.assign(**more), ["age", "marker", "sex", "stage", "ageband", "quartile", *more]


def against_survey(size: int = 100_000) -> Iterator[Row]:
    data = cohort(size)
    for name in ("logistic", "linear"):
        own = seconds(lambda name=name: MODELS[name](SAMPLING, data).tidy())
        with tempfile.TemporaryDirectory() as folder:
            data.to_csv(path := Path(folder) / "cohort.csv", index=False)
            command = ["Rscript", PEER_SCRIPTS / "weighted.R", f"survey_{name}", path]
            try:
                printed = subprocess.check_output(command, text=True)
            except (FileNotFoundError, subprocess.CalledProcessError):
                yield f"glm, {name}, against R survey, svyglm", duration(own), "missing", "20×"
                continue
        taken, *numbers = np.array(printed.splitlines()[-1].split(), dtype=float)
        (estimates, errors), ours = (
            np.split(np.array(numbers), 2),
            MODELS[name](SAMPLING, data).tidy(),
        )
        np.testing.assert_allclose(estimates, ours["estimate"], atol=1e-3 * ours["std_error"].max())
        np.testing.assert_allclose(errors, ours["std_error"], rtol=0.01)
        ratio = f"{taken / own:.0f}× as fast ({duration(taken)})"
        yield f"glm, {name}, against R survey, svyglm, {size:,}", duration(own), ratio, "20×"


def rows() -> Iterator[Row]:
    yield from against_survey()
    data, variables = with_twenty(cohort(MILLION))
    sort = sort_time(data)

    def row(what: str, taken: float, target: str) -> Row:
        return f"{what}, 1,000,000", duration(taken), f"{taken / sort:.1f} sorts", target

    for name, model in MODELS.items():
        yield row(f"glm, {name}", seconds(lambda m=model: m(SAMPLING, data).tidy()), "3 sorts")
    rates = partial(nested.rates, "Surv(time,case)~quartile", SAMPLING, data)
    yield row("rates", seconds(lambda: rates().tidy()), "")

    declare = partial(nested.Study, data, SAMPLING, measured="marker", outcome="Surv(time,case)")
    study = declare()
    for what, by in (("", None), (" by case", "case")):
        described = partial(nested.describe, variables, by=by)
        taken = seconds(lambda described=described: described(study).tidy())
        yield row(f"describe of 20 variables{what}, on a study", taken, "2 sorts")
    taken = seconds(lambda: described(study).table())
    yield row("the same through table()", taken, "2 sorts")
    # A study remembers the columns that it has read and checked, so this one is given a new study.
    fresh = [declare() for _ in range(21)]
    taken = seconds(lambda: nested.describe(variables, fresh.pop()).tidy())
    yield row("describe of 20 variables, as a study's first analysis", taken, "2 sorts")


if __name__ == "__main__":
    for each in rows():
        print(*each, sep=" | ")
