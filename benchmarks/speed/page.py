"""The timings that docs/speed.md shows, out of all that the benchmark prints."""

from collections.abc import Iterable

from benchmarks.speed.timing import Row

# Each is a row's name in the benchmark, and its name on the page.
TIMES = {
    "km": "`km`",
    "cuminc": "`cuminc`",
    "coxph": "`coxph`",
    "stdsurv": "`stdsurv`",
    "finegray": "`finegray`",
    "stdsurv, continuous age": "`stdsurv` with a continuous confounder",
    'stdsurv with cause=, continuous age, "cohort"': "the same, with competing causes",
    'coxph, sampling model `"case*stage+age"`': "`coxph` with age in the sampling model",
    "coxph, Efficient, insured": "`coxph` under `Efficient`",
    "coxph, nested case-control, 1,000,000": "`coxph` under `NestedCaseControl`, with two controls",
    "a further coxph on it, 5,000 sampled": "a further `coxph` on a `Study`, with 5,000 sampled",
}
PEERS = {
    "coxph against R survey, svycoxph, 100,000": (
        "`coxph`, cohort of 100,000",
        "survey's `svycoxph`",
    ),
    "coxph against lifelines, 100,000": ("the same", "lifelines"),
    "coxph against R coxph, weighted and robust, 100,000": (
        "the same",
        "R's weighted, robust `coxph`",
    ),
    "km against R survey, svykm, 10,000": ("`km`, cohort of 10,000", "survey's `svykm`"),
    "case-cohort coxph against R's cch, 1,400 of 20,000": (
        "case-cohort `coxph`, 1,400 of 20,000",
        "R's `cch`",
    ),
    "case-cohort coxph against PyPI's survival.cch, 1,400 of 20,000": (
        "the same",
        "`cch` of PyPI's survival",
    ),
    "clogit against R's, 20,000 sets of five": ("`clogit`, 20,000 sets of five", "R's `clogit`"),
    "scan against a loop of cch, 3,000 markers, 4,000 sampled": (
        "`scan`, 3,000 markers on 4,000 members",
        "a loop of R's `cch`",
    ),
}


def markdown(header: tuple[str, ...], rows: Iterable[tuple[str, ...]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ("---",) * len(header), *rows])


def rewritten(page: str, rows: Iterable[Row], machine: str) -> str:
    """The page, with new text between each pair of its marks."""
    found = {what: (time, ratio) for what, time, ratio, _ in rows}
    parts = {
        "times": markdown(
            ("call", "time"), [(name, found[what][0]) for what, name in TIMES.items()]
        ),
        "peers": markdown(
            ("call", "other program", "our time", "ratio (their time)"),
            [(*names, *found[what]) for what, names in PEERS.items()],
        ),
        "machine": machine,
    }
    for name, text in parts.items():
        mark = f"<!-- {name} -->"
        before, _, after = page.split(mark)
        page = f"{before}{mark}\n\n{text}\n\n{mark}{after}"
    return page
