"""Time nestedcohort and its peers in one run, and print every timing beside its target.

    python -m benchmarks.speed.run [--lifelines PYTHON] [--survival PYTHON] [--largest 10000000]

R's peers need Rscript with survival and survey. PYTHON is an interpreter that has that package.
A peer that is missing is reported as missing, and one whose estimates differ stops the run.
A run up to the default size also rewrites the tables and the figure of docs/speed.md.
"""

import argparse
import os
import platform
import re
import subprocess
import sys
import tempfile
import tracemalloc
import warnings
from collections.abc import Iterator
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import nestedcohort as nested
from benchmarks.speed import clogit, growth, page, plan, risk, scan, stdsurv, study, workloads
from benchmarks.speed.cohort import cohort
from benchmarks.speed.timing import (
    MILLION,
    PEER_SCRIPTS,
    Row,
    duration,
    seconds,
    sort_time,
    through_tidy,
)
from benchmarks.speed.workloads import FOUR
from nestedcohort.study.checks.balance import Balance
from nestedcohort.study.checks.heavy import warn_of_long_tails
from nestedcohort.study.records.analysed import Analysed
from nestedcohort.study.request import Request

DOCS = Path(__file__).resolve().parents[2] / "docs"
PATIENCE = 120  # Seconds after which a peer is given up.

PEERS = {  # Each peer's analysis, and the sizes at which it is tried.
    "survey_coxph": ("R survey, svycoxph", "coxph", (10**3, 10**4, 10**5)),
    "lifelines": ("lifelines", "coxph", (10**3, 10**4, 10**5)),
    "robust_coxph": ("R coxph, weighted and robust", "coxph", (10**3, 10**4, 10**5, MILLION)),
    "survey_km": ("R survey, svykm", "km", (10**3, 10**4)),
}
PEER_TARGETS = {
    ("survey_coxph", 10**5): 50,
    ("lifelines", 10**5): 20,
    ("robust_coxph", 10**5): 10,
    ("survey_km", 10**4): 50,
}


def run_peer(name: str, path: Path, lifelines: str | None) -> np.ndarray | str:
    """A peer's seconds, estimates and errors; or why there are none."""
    if name == "lifelines":
        command = [lifelines or sys.executable, PEER_SCRIPTS / "lifelines_cox.py", path]
    else:
        command = ["Rscript", PEER_SCRIPTS / "weighted.R", name, path]
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    except FileNotFoundError:
        return "missing"
    except subprocess.TimeoutExpired:
        return f"over {PATIENCE} s"
    if done.returncode:
        return (
            "missing" if re.search("No module named|no package called", done.stderr) else "failed"
        )
    return np.array(done.stdout.splitlines()[-1].split(), dtype=float)


def check_agreement(name: str, data: pd.DataFrame, theirs: np.ndarray) -> None:
    """Estimates must agree closely. Errors must agree with those of the design that a peer uses."""
    analysis = PEERS[name][1]
    design = workloads.SAMPLING
    if not name.startswith("survey"):
        share = data["marker"].notna().groupby([data["case"], data["stage"]], observed=True)
        data, design = data.assign(p=share.transform("mean")), nested.KnownProbabilities("p")
    fit = FOUR[analysis](data, design)
    ours = fit.tidy(5) if analysis == "km" else fit.tidy()
    estimates, errors = np.split(theirs, 2)
    np.testing.assert_allclose(estimates, ours["estimate"], atol=1e-3 * ours["std_error"].max())
    np.testing.assert_allclose(errors, ours["std_error"], rtol=0.1 if len(data) < 10**4 else 0.01)


def against_peers(ours: pd.DataFrame, lifelines: str | None) -> tuple[list[Row], dict]:
    rows, curves = [], {}
    with tempfile.TemporaryDirectory() as folder:
        for name, (label, analysis, sizes) in PEERS.items():
            for size in ours.index.intersection(sizes):
                data, path = cohort(size), Path(folder) / f"{size}.csv"
                data.to_csv(path, index=False)
                result, own = run_peer(name, path, lifelines), ours.loc[size, analysis]
                if not isinstance(result, str):
                    check_agreement(name, data, result[1:])
                    curves.setdefault((analysis, label), {})[size] = result[0]
                    result = f"{result[0] / own:,.0f}× as fast ({duration(result[0])})"
                if (target := PEER_TARGETS.get((name, size))) or size == MILLION:
                    what = f"{analysis} against {label}, {size:,}"
                    rows.append((what, duration(own), result, f"{target}×" if target else ""))
    return rows, curves


def against_a_sort() -> Iterator[Row]:
    data = workloads.with_design_columns(cohort(MILLION))
    sort, strings = sort_time(data), workloads.with_strings(data)
    yield "a stable sort of 1,000,000 times", duration(sort), "", ""
    calls = [(name, analysis, data, 4) for name, analysis in FOUR.items()]
    calls += [(f"{name}, string columns", call, strings, 8) for name, call in FOUR.items()]
    calls += [(name, call, data, target) for name, (call, target) in workloads.HARDER.items()]
    for name, analysis, frame, target in calls:
        taken = through_tidy(analysis, frame)
        yield name, duration(taken), f"{taken / sort:.1f} sorts", f"{target} sorts"


def on_rows() -> Iterator[Row]:
    members = cohort(MILLION)
    for order, rows in workloads.start_stop(cohort(MILLION // 5)).items():
        for name, analysis in workloads.ON_ROWS.items():
            taken, plain = through_tidy(analysis, rows), through_tidy(FOUR[name], members)
            what = f"{name}, 1,000,000 rows of 200,000 members, {order}"
            yield what, duration(taken), f"{taken / plain:.1f}× a million members", "2×"


def checks() -> Iterator[Row]:
    """The checks on balance and on long tails, beside the fit that holds them."""
    for size in (10**4, MILLION):
        data = cohort(size)
        request = Request(workloads.SAMPLING, data)
        variables = request.read(f"Surv(time,case)~{workloads.TERMS}", "formula")
        analysed = Analysed.of("coxph", variables, request)

        def check(analysed: Analysed = analysed) -> None:
            balance = Balance.of(analysed.sample.roster, analysed.weighting)
            balance.warn_of_design()
            for variable in analysed.frame.variables:
                balance.warn_of(list(balance.cohort.of_variable(variable)))
            warn_of_long_tails(analysed.covariates, analysed.weights)

        own, whole = seconds(check), through_tidy(FOUR["coxph"], data)
        what = f"checks on the design in coxph, {size:,}"
        yield what, duration(own), f"{own / (whole - own):.2f} of the rest", "0.25"


def tenfold(ours: pd.DataFrame) -> Iterator[Row]:
    data = cohort(size := ours.index[-1])
    for name in FOUR:
        steps = (ours[name] / ours[name].shift()).loc[MILLION:]
        factors = ", then ".join(f"{step:.1f}×" for step in steps)
        yield f"{name}, tenfold steps from 100,000", duration(ours.loc[size, name]), factors, "15×"
    for name, analysis in FOUR.items():
        tracemalloc.start()
        analysis(data).tidy()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        yield f"{name}, peak memory at {size:,}", "", f"{peak / 1e9:.2f} GB", "1.5 GB"


def on_zinc() -> Iterator[Row]:
    if not os.environ.get("NESTEDCOHORT_ZINC"):
        yield "the zinc vignette", "", "missing: set NESTEDCOHORT_ZINC", ""
        return
    code = "import time; t = time.perf_counter(); import pandas; print(time.perf_counter() - t)"
    load = min(float(subprocess.check_output([sys.executable, "-c", code])) for _ in range(5))
    yield "`import pandas`", duration(load), "", ""
    for name, call in workloads.zinc_calls(nested.load_zinc()).items():
        taken = seconds(call)
        yield f"zinc, {name}", duration(taken), f"{taken / load:.3f} of that", "0.1"


def wide() -> Iterator[Row]:
    small, large = (workloads.with_wide_columns(cohort(size)) for size in (50_000, 100_000))
    for name, analysis in workloads.WIDE.items():
        half, whole = through_tidy(analysis, small), through_tidy(analysis, large)
        yield f"{name}, 100,000", duration(whole), f"{whole / half:.1f}× that of 50,000", ""


def draw(ours: pd.DataFrame, peers: dict) -> None:
    figure, axes = plt.subplots(1, 2, figsize=(9, 4), sharey=True, layout="constrained")
    styles = [("#D55E00", "s--"), ("#009E73", "^:"), ("#000000", "D-.")]
    for ax, analysis in zip(axes, ("coxph", "km"), strict=True):
        ax.loglog(ours[analysis], "o-", color="#0072B2", label="nestedcohort")
        own = {label: points for (kind, label), points in peers.items() if kind == analysis}
        for (label, points), (colour, style) in zip(own.items(), styles, strict=False):
            ax.loglog(pd.Series(points), style, color=colour, label=label)
        ax.set(title=analysis, xlabel="Members of the cohort")
        ax.spines[["top", "right"]].set_visible(False)
        ax.legend(frameon=False, loc="upper left", fontsize="small")
    axes[0].set_ylabel("Seconds")
    figure.savefig(DOCS / "figures" / "speed.png", dpi=130)


def machine() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return (
        f"Measured on {model[1] if model else platform.processor()}, {os.cpu_count()} cores, with "
        f"Python {platform.python_version()}, NumPy {np.__version__} and pandas {pd.__version__}."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--lifelines", metavar="PYTHON")
    parser.add_argument("--survival", metavar="PYTHON")
    parser.add_argument("--largest", type=int, default=10 * MILLION)
    options = parser.parse_args()
    warnings.simplefilter("ignore", nested.NestedCohortWarning)

    sizes = [10**power for power in range(3, 8) if 10**power <= options.largest]
    timings = ({n: through_tidy(call, d) for n, call in FOUR.items()} for d in map(cohort, sizes))
    ours = pd.DataFrame(timings, index=sizes)
    rows, peers = against_peers(ours, options.lifelines)
    rows += [*against_a_sort(), *on_rows(), *checks(), *tenfold(ours), *on_zinc(), *wide()]
    rows += growth.rows(options.survival)
    for part in (study, clogit, stdsurv, risk, scan, plan):
        rows += part.rows()
    print(page.markdown(("what", "our time", "ratio", "target"), rows), machine(), sep="\n\n")

    if options.largest == parser.get_default("largest"):
        draw(ours, peers)
        path = DOCS / "speed.md"
        path.write_text(page.rewritten(path.read_text("utf-8"), rows, machine()), "utf-8")


if __name__ == "__main__":
    main()
