"""What every analysis of a sample does with an imputed study: run on each data set, and pool."""

import inspect
from collections.abc import Callable, Iterator
from functools import wraps
from typing import Any, ParamSpec, TypeVar, cast

from nestedcohort.inference.parallel import progress
from nestedcohort.methods.result import SampleResult, announce, each_of
from nestedcohort.report.plots import save
from nestedcohort.study.call import advises_r_users
from nestedcohort.study.study import Study

P = ParamSpec("P")
R = TypeVar("R", bound=SampleResult)

_QUIET = {"verbose": False, "plot": False, "plotfilename": ""}


def analysis(function: Callable[P, R]) -> Callable[P, R]:
    """Make an analysis of a function that has a `samplingmod`, and knows only single data sets.

    Whatever it would print or plot is shown once, of the pooled result. One that is slow enough to
    take `n_jobs` shows a progress bar over the data sets.
    """
    signature = inspect.signature(function)
    own = signature.parameters

    @wraps(function)
    def pooling(*args: P.args, **kwargs: P.kwargs) -> R:
        given: dict[str, Any] = dict(zip(own, args, strict=False)) | kwargs
        study = given.get("samplingmod")
        if not (isinstance(study, Study) and study._data_sets):
            return function(*args, **kwargs)
        signature.bind(*args, **kwargs)  # An argument that was given twice is still an error.
        given = {name: list(x) if isinstance(x, Iterator) else x for name, x in given.items()}
        shown = {name: given.get(name, own[name].default) for name in _QUIET if name in own}
        quiet = given | {name: _QUIET[name] for name in shown}
        run = cast(Callable[..., R], function)
        slow = shown.get("verbose") and "n_jobs" in own
        with progress(len(study.studies), "Data sets", bool(slow)) as bar:

            def analysed(one: Study) -> R:
                fit = run(**quiet | {"samplingmod": one})
                bar.update()
                return fit

            fits = each_of(study.studies, analysed)
        pooled = fits[0]._pool(fits, fits[0].level, None)
        if shown.get("verbose"):
            announce(pooled)
        if shown.get("plot") or shown.get("plotfilename"):
            save(cast(Any, pooled).plot(ax=given.get("ax")), shown["plotfilename"])
        return pooled

    return advises_r_users(pooling)
