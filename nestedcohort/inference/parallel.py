"""Running batches of work on joblib, with a progress bar."""

import sys
from collections.abc import Callable, Iterable, Sized
from functools import partial
from numbers import Integral
from typing import Any, TypeVar

from nestedcohort.errors import NestedCohortError

Batch = TypeVar("Batch")
Done = TypeVar("Done", bound=Sized)


def run_batches(
    work: Callable[[Batch], Done],
    batches: Iterable[Batch],
    total: int,
    label: str,
    n_jobs: int | None,
    verbose: bool,
) -> list[Done]:
    """What `work` makes of each batch, in order. The lengths of those add up to `total`.

    Batches are taken only as workers come free, so that a generator need not hold them all.
    """
    from joblib import Parallel, delayed, wrap_non_picklable_objects
    from joblib.parallel import get_active_backend

    if n_jobs is not None:
        require_integer("n_jobs", n_jobs, lambda n: n != 0, "of workers, or -1 for every core")
    streams = get_active_backend()[0].supports_return_generator
    if not streams:
        # The multiprocessing backend returns all at once, and its pickle refuses local functions.
        work = wrap_non_picklable_objects(work, keep_wrapper=False)
    work = partial(work)  # Dask's backend hashes it, and waits for ever if it cannot.
    parallel = Parallel(n_jobs, return_as="generator" if streams else "list")
    results: list[Done] = []
    with progress(total, label, verbose) as bar:
        for done in parallel(delayed(work)(batch) for batch in batches):
            results.append(done)
            bar.update(len(done))
    return results


def progress(total: int, label: str, verbose: bool) -> Any:
    """A progress bar, to use as a context."""
    from tqdm import tqdm

    return tqdm(total=total, desc=label, disable=not verbose, **_pace(total))


def _pace(total: int) -> dict[str, Any]:
    """A terminal or a notebook redraws the bar. A log keeps every state, so it gets few."""
    stream = sys.stderr
    if type(stream).__module__.startswith("ipykernel") or getattr(stream, "isatty", bool)():
        return {"leave": False}
    return {"miniters": total / 3, "mininterval": 10, "maxinterval": float("inf")}


def require_integer(name: str, value: int, valid: Callable[[int], bool], wanted: str) -> None:
    if not (isinstance(value, Integral) and valid(value)):
        raise NestedCohortError(f"{name}={value!r} must be a whole number {wanted}.")
