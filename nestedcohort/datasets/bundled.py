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
    1999), by way of R's survival package. Central histology is blanked for children who neither
    relapsed nor belong to the study's own subcohort.

    Parameters
    ----------
    complete : bool
        Give central histology for every child, so that any other sample can be drawn.

    Returns
    -------
    pandas.DataFrame
        ``edrel`` (days to relapse or censoring), ``rel`` (1 for relapse), ``age`` (months),
        ``study`` (trial 3 or 4), ``in.subcohort``, ``instit`` (local histology, FH or UH),
        ``stage`` (I to IV), ``histol`` and ``histol.code`` (central histology, for the sample
        only) and ``p`` (the probability of being sampled).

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

    The data are from the Mayo Clinic, by way of R's survival package. Times and outcomes are
    real. The two samples and the loss to follow-up are simulated.

    Returns
    -------
    pandas.DataFrame
        ``time`` (months), ``cause`` (0 censored, 1 progression, 2 death), ``sex``, ``age``
        (years) and ``mspike`` (the monoclonal spike) for everyone; ``spike`` (high or low) for a
        sample drawn by outcome, and ``spike_ncc`` for a nested case-control sample; ``lost``,
        ``time_traced`` and ``cause_traced`` for a study that traces some of those lost.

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
    real. The subcohort is simulated, and bilirubin is blanked for survivors outside it.

    Returns
    -------
    pandas.DataFrame
        ``id``, ``start`` and ``stop`` (days from enrolment), ``event`` (1 for death at ``stop``),
        ``age`` (years at enrolment), ``sex``, ``albumin`` (g/dl at ``start``), ``bili``
        (bilirubin, mg/dl at ``start``, for the sample only) and ``subcohort``.

    Examples
    --------
    >>> from nestedcohort import load_pbcseq
    >>> visits = load_pbcseq()
    >>> len(visits), visits["id"].nunique()
    (1945, 312)
    """
    return _bundled("pbcseq_twophase.csv")
