"""Dividing follow-up into start-stop rows."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nestedcohort.core.numerics.arrays import Floats, Ints
from nestedcohort.core.numerics.risksets import after, step_at, time_grid
from nestedcohort.docstrings import documented
from nestedcohort.errors import DataError, DataWarning, listing, warn
from nestedcohort.formula import DataSource, Outcome, level_label, outcome
from nestedcohort.formula.surv import any_outcome, reads_as_censoring, surv_parts
from nestedcohort.study.arguments import as_times


@documented
def surv_split(
    formula: str, data: object, cuts: ArrayLike, *, id: str | None = None, censored: object = None
) -> Any:
    """Divide each row's follow-up at given times, as R's ``survSplit`` does.

    Use it to estimate a hazard ratio or a rate for each period. Analyse the new rows as
    ``Surv(tstart, exit, status)``, with `id`: an entry column still holds the member's own entry.

    Parameters
    ----------
    formula : str
        ``"Surv(time, status)"`` or ``"Surv(entry, exit, status)"``. The status may have any number
        of causes.
    data : DataFrame
        The whole cohort. It is not modified.
    cuts : float or sequence of float
        The times at which to divide. An event at a cut belongs to the period before it.
    id : str
        The column that identifies the member; by default ``"id"``. If the data lack it, it is
        added, and numbers their rows from 1.
    censored : str or number
        The status to give a row that ends at a cut. By default it is the value that means censoring
        in the status column. Give it if the status has several codes, and does not show which that
        is.

    Returns
    -------
    DataFrame
        Of the same library as `data`, with each row repeated for each period in which it was
        followed. A row without follow-up stays whole. These columns are added or changed:

        - ``tstart`` is the start of the period, and ``episode`` its number, from 1.
        - The exit column holds the end of the period. If the exit is not a plain column of numbers,
          a new column ``tstop`` does.
        - The status column is censored on all but the last period. If the status is computed from
          several columns, a new column ``event`` holds it.

    Examples
    --------
    >>> import nestedcohort as nested
    >>> rows = nested.surv_split("Surv(edrel, rel)", nested.load_nwtco(), [365])
    >>> rows[["id", "tstart", "edrel", "rel", "episode"]].head(2)
       id  tstart  edrel  rel  episode
    0   1     0.0    365    0        1
    1   1   365.0   6075    0        2
    >>> formula = "Surv(tstart, edrel, rel) ~ histol.code:factor(episode)"
    >>> fit = nested.coxph(formula, "rel*instit", rows, id="id")
    >>> fit.tidy(exponentiate=True).estimate.round(1).tolist()
    [5.5, 3.5]
    """
    source, cuts = DataSource(data), as_times(cuts, "cuts")
    parts, times = (
        surv_parts(formula, source, "formula"),
        any_outcome(formula, source, "formula", censored),
    )
    row, episode, start, stop = _periods(times, time_grid(cuts[cuts > 0]))
    cut_short = np.append(row[1:] == row[:-1], False)
    frame = _plainly_indexed(data)

    name = source.unquoted(id or "id")
    added: dict[str, Any] = {} if name in frame.columns else {name: row + 1}
    added |= {"tstart": start, "episode": episode}
    rewritten: dict[str, Any] = {}
    if parts.exit.kind == "name" and frame[parts.exit.text].dtype.is_numeric():
        whole = frame[parts.exit.text].dtype.is_integer() and (stop % 1 == 0).all()
        rewritten[parts.exit.text] = stop.astype(int) if whole else stop
    else:
        added["tstop"] = stop
    status, *others = times.reads.status or [""]
    if status and not others and status not in times.reads.entry + times.reads.exit:
        if (example := _censored_row(source, times, censored)) is not None:
            rewritten[status] = frame[status][np.where(cut_short, example, row)]
        else:
            rewritten[status] = frame[status][row].to_numpy() * ~cut_short
    else:
        added["event"] = np.where(times.status[row] < 0, np.nan, times.status[row] * ~cut_short)
    again = ("tstart", "episode") if times.reads.entry == ("tstart",) else ()
    if taken := [name for name in added if name in frame.columns and name not in again]:
        raise DataError(f"surv_split would overwrite {listing(taken)} in data. Rename that first.")
    return _with_columns(frame[row], rewritten | added)


def _periods(times: Outcome, grid: Floats) -> tuple[Ints, Ints, Floats, Floats]:
    """For each period in which a row is followed: the row, the episode, its start and its stop."""
    entry = np.zeros(len(times.exit)) if times.entry is None else times.entry
    first, last = step_at(grid, np.nan_to_num(entry)), step_at(grid, times.exit)
    last -= ~after(times.exit, grid[last])
    counts = np.where(times.present(), np.maximum(last - first, 0), 0) + 1
    row = np.repeat(np.arange(len(counts)), counts)
    place = np.arange(len(row)) - (counts.cumsum() - counts)[row]
    step = first[row] + place
    start = np.where(place == 0, entry[row], grid[step])
    stop = np.where(place == counts[row] - 1, times.exit[row], np.append(grid, np.inf)[step + 1])
    return row, step + 1, start, stop


def _censored_row(source: DataSource, times: Outcome, censored: object) -> int | None:
    """A row whose status column says censored; None if there is none, and 0 will do."""
    column = source.cleaned(times.reads.status[0])
    value, spared = column.factor(), times.status == 0
    labels = replace(value, data=value.data[spared]).used_levels()
    if censored is not None:
        labels = [label for label in labels if label == level_label(censored)]
    elif column.labelled and len(labels) > 1:
        labels = [label for label in labels if reads_as_censoring(label)]
    elif len(labels) > 1 and "0" not in labels and times.causes == (1,):
        _warn_of_unknown_censoring(source, times, labels)
        return None
    elif "0" in labels:
        labels = ["0"]
    if labels:
        return int(np.argmax(spared & (value.data == value.levels.index(labels[0]))))
    if column.labelled or (censored and level_label(censored) != "0"):
        raise DataError(
            f"No row of {column.label} shows which value means censoring in {times.label}. Give "
            "one that occurs as censored=, or make the status a column of 0 and 1."
        )
    return None


def _warn_of_unknown_censoring(source: DataSource, times: Outcome, labels: list[str]) -> None:
    """Any of the codes that are not the event may be another cause, so the cut rows get a 0."""
    name = times.reads.status[0]
    unknown = f"{times.label} does not show which of {listing(labels)} in {name} means censoring"
    if outcome(times.label, source.assign({name: 0}), "formula").status.any():
        raise DataError(f"{unknown}. Say it with censored=.")
    warn(
        DataWarning,
        f"{unknown}, so the rows that a cut ends get 0. Say it with censored=, if the other "
        "causes are to be analysed too.",
        code="unknown-censoring-code",
        subject=name,
    )


def _plainly_indexed(data: Any) -> Any:
    """The data as a narwhals frame, with any named index of pandas among its columns."""
    import narwhals as nw

    if isinstance(data, pd.DataFrame):
        named = [name for name in data.index.names if name is not None and name not in data]
        data = (data.reset_index(named) if named else data).reset_index(drop=True)
    return nw.from_native(data, eager_only=True)


def _with_columns(frame: Any, columns: dict[str, Any]) -> Any:
    """The native frame, with some arrays or series added or swapped in."""
    import narwhals as nw

    frame = nw.maybe_reset_index(frame)
    series = {
        name: nw.maybe_reset_index(values)
        if isinstance(values, nw.Series)
        else nw.new_series(name, values, backend=frame.implementation)
        for name, values in columns.items()
    }
    return frame.with_columns(**series).to_native()
