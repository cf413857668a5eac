"""The cohorts that come with the package."""

from pathlib import Path

import pandas as pd


def _bundled(name: str) -> pd.DataFrame:
    here = Path(__file__).resolve().parent
    # A wheel carries the data beside this file; a checkout keeps it at the top.
    folder = here / "data" if (here / "data").is_dir() else here.parents[1] / "data"
    frame = pd.read_csv(folder / name)
    text = [column for column in frame if frame[column].dtype.kind == "O"]
    return frame.astype(dict.fromkeys(text, "category"))


def load_nwtco(*, complete: bool = False) -> pd.DataFrame:
    """Load the Wilms tumour cohort: 4,028 children, with central histology for a sample.

    The data are from the National Wilms Tumor Study (Breslow and Chatterjee, Applied Statistics
    1999), by way of R's survival package. Central histology is set to missing for the children who
    neither relapsed nor belong to the study's own subcohort.

    Parameters
    ----------
    complete : bool, default False
        Whether to give central histology for every child, so that you can draw another sample.

    Returns
    -------
    DataFrame
        A row for each child. The columns are:

        - ``edrel``: days to relapse or censoring.
        - ``rel``: 1 for relapse, and 0 for censoring.
        - ``age``: age in months.
        - ``study``: the trial, 3 or 4.
        - ``in.subcohort``: true for the members of the subcohort.
        - ``instit``: the local institution's histology, favourable (FH) or unfavourable (UH).
        - ``stage``: I to IV.
        - ``histol``, ``histol.code``: central histology, as FH or UH and as 1 or 2, for the sample
          only.
        - ``p``: the probability of being sampled.

    Examples
    --------
    >>> from nestedcohort import load_nwtco
    >>> wilms = load_nwtco()
    >>> len(wilms), int(wilms["histol"].count())
    (4028, 1154)
    """
    wilms = _bundled("nwtco_twophase.csv")
    if complete:
        wilms["histol.code"] = code = _bundled("nwtco_histology.csv")["histol.code"]
        wilms["histol"] = code.map({1: "FH", 2: "UH"}).astype(wilms["histol"].dtype)
    return wilms


def load_mgus2() -> pd.DataFrame:
    """Load the MGUS cohort: 1,373 people, in whom progression competes with death.

    They have monoclonal gammopathy of undetermined significance. The data are from the Mayo Clinic,
    by way of R's survival package. Times and outcomes are real. The two samples and the loss to
    follow-up are simulated.

    Returns
    -------
    DataFrame
        A row for each person. The columns are:

        - ``time``: months to progression, death or censoring.
        - ``cause``: 0 for censoring, 1 for progression and 2 for death.
        - ``sex``, ``age``: F or M, and years at diagnosis.
        - ``mspike``: the size of the monoclonal spike, for everyone.
        - ``spike``: high or low, only for a sample that was drawn by outcome.
        - ``spike_ncc``: the same, only for a nested case-control sample.
        - ``lost``: 1 for those lost to follow-up, of whom some were traced.
        - ``time_traced``, ``cause_traced``: the outcome, missing for those lost and not traced.

    Examples
    --------
    >>> from nestedcohort import load_mgus2
    >>> mgus = load_mgus2()
    >>> len(mgus), int(mgus["spike"].count())
    (1373, 415)
    """
    return _bundled("mgus2_twophase.csv")


def load_pbcseq() -> pd.DataFrame:
    """Load 312 people with primary biliary cholangitis, with a row for each visit to the clinic.

    The data are from the Mayo Clinic, by way of R's survival package. Times and measurements are
    real. The subcohort is simulated, and bilirubin is set to missing for the survivors outside it.

    Returns
    -------
    DataFrame
        A row for each visit, which lasts until the next. The columns are:

        - ``id``: the patient.
        - ``start``, ``stop``: days from enrolment.
        - ``event``: 1 for death at ``stop``.
        - ``age``, ``sex``: years at enrolment, and f or m.
        - ``albumin``: in g/dl, at ``start``.
        - ``bili``: bilirubin in mg/dl at ``start``, for the sample only.
        - ``subcohort``: 1 for the members of the subcohort.

    Examples
    --------
    >>> from nestedcohort import load_pbcseq
    >>> visits = load_pbcseq()
    >>> len(visits), visits["id"].nunique()
    (1945, 312)
    """
    return _bundled("pbcseq_twophase.csv")
