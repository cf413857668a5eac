"""The zinc cohort, whose licence keeps it out of this package."""

import contextlib
import os
from pathlib import Path

import pandas as pd

from nestedcohort.datasets.synthetic import synthetic_zinc
from nestedcohort.errors import DataError
from nestedcohort.io.reading import read_data

_FILE = "zinc.RData"
_VARIABLE = "NESTEDCOHORT_ZINC"
_URL = (
    "https://raw.githubusercontent.com/cran/NestedCohort/"
    "6ce4e5fdb409ab8a1b1d4da34c2908d97bec114f/data/zinc.RData"
)
_SHA256 = "7e05c83d64709be3e358cdee000ad1d7e30431c80a569ed480c54a5554dfe5f2"
_TIMEOUT_SECONDS = 5.0
_MEMBERS = 431
_COLUMNS = {"futime01", "ec01", "basehist", "zncent", "znquartiles"}


def load_zinc(
    path: str | os.PathLike[str] | None = None, *, synthetic: bool = False
) -> pd.DataFrame:
    """Load the zinc and oesophageal cancer cohort of R's NestedCohort, or a simulated stand-in.

    The real data (Abnet et al., JNCI 2005) are under the GPL and do not come with this package.
    They are read from `path` if it is given, or else from the place that the environment variable
    ``NESTEDCOHORT_ZINC`` names. Without either they are downloaded once into your cache folder
    (``~/.cache/nestedcohort`` on Linux), and checked against their SHA-256 hash.

    Parameters
    ----------
    path : str or path, optional
        The file ``zinc.RData``, or the folder that holds it.
    synthetic : bool, default False
        Whether to return **simulated** data instead, which need no file and no network. They have
        the sampling table of the R vignette and the columns that it uses. The outcomes are drawn
        from the hazard ratios that it prints, and the distributions of the covariates and of
        censoring are invented. It is always the same cohort, and ``frame.attrs["simulated"]`` is
        True. Its results are for teaching, and differ from the real ones.

    Returns
    -------
    DataFrame
        A row for each of 431 members, of whom 123 have zinc measured. The outcome is
        ``Surv(futime01, ec01)``, and zinc is in ``zncent`` and ``znquartiles``.

    Raises
    ------
    DataError
        If `path` or the environment variable does not lead to the data, or if the download fails or
        the server is silent for five seconds. The next place is not tried, and the simulated data
        are never returned instead. The message gives the address, so that you can fetch the file on
        another machine.

    Examples
    --------
    >>> from nestedcohort import load_zinc
    >>> zinc = load_zinc(synthetic=True)
    >>> len(zinc), int(zinc["zncent"].count()), zinc.attrs["simulated"]
    (431, 123, True)
    """
    if synthetic:
        if path is not None:
            raise DataError("Give path for the real data or synthetic=True, but not both.")
        return synthetic_zinc().copy()
    if path is not None:
        return _read(path, "path")
    if named := os.environ.get(_VARIABLE):
        return _read(named, _VARIABLE)
    return read_data(_download())


def _read(place: str | os.PathLike[str], source: str) -> pd.DataFrame:
    if isinstance(place, str | os.PathLike) and os.path.isdir(os.path.expanduser(place)):
        place = Path(place, _FILE)
    try:
        frame = read_data(place)
    except DataError as error:
        raise DataError(f"{source} does not lead to the zinc data. {error} {_remedy()}") from None
    if len(frame) != _MEMBERS or not _COLUMNS.issubset(frame.columns):
        raise DataError(f"{source} leads to {place}, which is not the zinc data. {_remedy()}")
    return frame


def _cache() -> Path:
    import pooch

    return Path(pooch.os_cache("nestedcohort"))


def _download() -> Path:
    import pooch

    folder, downloader = _cache(), pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS)
    try:
        return Path(pooch.retrieve(_URL, f"sha256:{_SHA256}", _FILE, folder, downloader=downloader))
    except (OSError, ValueError) as error:
        # A copy that is still in the cache has failed its checksum, or none would be fetched.
        with contextlib.suppress(OSError):
            (folder / _FILE).unlink()
        raise DataError(
            f"The zinc data could not be downloaded into {folder}: {_cause(error)}. {_remedy()}"
        ) from None


def _cause(error: Exception) -> str:
    """A few words in place of the HTTP library's paragraph."""
    if not isinstance(error, OSError):
        return "the file that arrived has the wrong checksum"
    response = getattr(error, "response", None)
    if response is not None:
        return f"the server answered {response.status_code}"
    return error.strerror or "the server could not be reached, or did not answer in time"


def _remedy() -> str:
    return (
        f"Get {_FILE} from {_URL} (or from the data folder of R's NestedCohort package), then call "
        f"load_zinc(path) or set {_VARIABLE} to its path. For simulated data that needs no "
        "file, call load_zinc(synthetic=True)."
    )
