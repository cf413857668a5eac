"""What the flow, balance and sampling tables share: they save as a paper's tables do."""

from __future__ import annotations

from collections.abc import Mapping
from os import PathLike
from typing import ClassVar

import pandas as pd

from nestedcohort.report.tables import PaperTable
from nestedcohort.report.wording import Wording


class Account(pd.DataFrame):
    """An account of a sample, which knows its study's labels and design."""

    _metadata: ClassVar[list[str]] = ["_wording", "_design"]
    _wording: Wording
    _design: str

    def _as_text(self, wording: Wording) -> PaperTable:
        """The table for a paper, with its own part of the footnote."""
        raise NotImplementedError

    def table(self, labels: Mapping[str, str] | None = None) -> PaperTable:
        """Format the table for a paper.

        Parameters
        ----------
        labels : dict, optional
            Text for variables, levels and headings, as ``{"age": "Age", "Members": "Children"}``.
            It adds to the study's own labels.

        Returns
        -------
        PaperTable
            A DataFrame of text, whose ``save()`` writes it for a journal. Its footnote names the
            design.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> study = nested.Study(nested.load_nwtco(), "rel*instit", measured="histol")
        >>> study.flow().table({"Members": "Children"})["Children"].tolist()
        ['4,028', '4,028', '4,028', '1,154', '1,154']
        """
        table = self._as_text(Wording.of(labels, (), self._wording.labels))
        return table._noted(f"Design: {self._design}.", table.footnote)

    def save(self, path: str | PathLike[str], *, title: str = "") -> None:
        """Write `table()` to a file, as a journal prints it.

        Parameters
        ----------
        path : str or Path
            Its ending chooses the format: .docx for Word, .xlsx for Excel, .tex or .html. The
            first two need the `report` extra. A file of that name is replaced.
        title : str, optional
            A caption to stand above the table.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> import tempfile
        >>> study = nested.Study(nested.load_nwtco(), "rel*instit", measured="histol")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     study.sampling.save(f"{folder}/sampling.html", title="Who was sampled")
        """
        self.table().save(path, title=title)
