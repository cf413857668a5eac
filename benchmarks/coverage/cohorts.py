"""Real cohorts from R's survival package, in one layout. Reading them needs Rscript."""

import subprocess
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

SCRIPT = Path(__file__).parent.parent / "peers" / "cohorts.R"


@dataclass(frozen=True)
class Cohort:
    """The `data` have `time`, `cause`, `case`, `age`, and a binary `group` to stratify or match on.

    `marker` and `high`, its upper part, are to be costly; `skewed` is a number with a long tail.
    Risks are judged at the `horizon`, and `subcohort` is a usual size for one.
    """

    data: pd.DataFrame
    confounders: str
    horizon: float
    subcohort: int


def _cohort(data: pd.DataFrame, others: str, horizon: float, subcohort: int, **columns) -> Cohort:
    data = data.assign(**columns)
    kept = list(dict.fromkeys([*columns, "age", *others.split()]))
    data = data[kept].dropna().query("time > 0").reset_index(drop=True)
    high = data.marker > data.marker.median()
    data = data.assign(case=1 * (data.cause == 1), high=1.0 * high, group=1 * data.group)
    return Cohort(data, " + ".join(["age", "group", *others.split()]), horizon, subcohort)


@cache
def _read() -> dict[str, pd.DataFrame]:
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["Rscript", SCRIPT, folder], check=True)
        return {path.stem: pd.read_csv(path) for path in Path(folder).glob("*.csv")}


@cache
def hard_cohorts() -> dict[str, Cohort]:
    """A marker with a long tail in a small cohort, and a rare death among many early others."""
    p, f = _read()["pbc"], _read()["flchain"]
    chains = f.kappa + f["lambda"]
    return {
        "pbc": _cohort(
            p, "", 1826, 100, time=p.time, cause=1 * (p.status == 2), group=p.sex == "m",
            marker=p.albumin, skewed=p.protime,
        ),
        "flchain, respiratory": _cohort(
            f, "", 3650, 800, time=f.futime, cause=1 * (f.chapter == "Respiratory"),
            group=f.sex == "M", marker=np.log(chains), skewed=chains,
        ),
    }  # fmt: skip


@cache
def cohorts() -> dict[str, Cohort]:
    read = _read()
    f, r, n, g = (read[name] for name in ("flchain", "rotterdam", "nafld1", "gbsg"))
    c, m, w = read["colon"].query("etype == 2"), read["mgus2"], read["nwtco"]
    chains, progressed = f.kappa + f["lambda"], m.pstat == 1
    return {
        "flchain": _cohort(
            f, "", 3650, 800, time=f.futime, cause=f.death, group=f.sex == "M",
            marker=np.log(chains), skewed=chains,
        ),
        "rotterdam": _cohort(
            r, "size", 1826, 450, time=r.dtime, cause=r.death, group=r.nodes > 0,
            marker=np.log1p(r.pgr), skewed=r.nodes,
        ),
        "nafld1": _cohort(
            n, "", 3650, 1000, time=n.futime, cause=n.status, group=n.male == 1,
            marker=np.log(n.bmi), skewed=n.bmi,
        ),
        "colon": _cohort(
            c, "rx", 1826, 200, time=c.time, cause=c.status, group=c.sex == 1,
            marker=np.log1p(c.nodes), skewed=c.nodes,
        ),
        "gbsg": _cohort(
            g, "hormon", 1461, 140, time=g.rfstime, cause=g.status, group=g.meno == 1,
            marker=np.log1p(g.pgr), skewed=g.nodes,
        ),
        "mgus2": _cohort(
            m, "", 180, 250, time=m.ptime.where(progressed, m.futime),
            cause=np.where(progressed, 1, 2 * m.death), group=m.sex == "M", marker=m.mspike,
            skewed=m.creat,
        ),
        "nwtco": _cohort(
            w, "", 1826, 600, time=w.edrel, cause=w.rel, group=w.stage > 2, marker=w.histol - 1.0,
            skewed=w.age**2 / 1000,
        ),
    }  # fmt: skip
