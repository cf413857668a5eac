"""The speed benchmark rewrites its page's tables, and nothing else."""

from pathlib import Path

from benchmarks.speed import page

PAGE = Path(__file__).parents[2] / "docs" / "speed.md"


def test_a_run_replaces_the_figures_and_keeps_the_prose():
    old = PAGE.read_text("utf-8")
    rows = [(what, "7 h", "5× as fast", "") for what in [*page.TIMES, *page.PEERS, "left out"]]
    new = page.rewritten(old, rows, "Measured on an abacus.")
    changed = [b for a, b in zip(old.splitlines(), new.splitlines(), strict=True) if a != b]
    assert len(changed) == len(page.TIMES) + len(page.PEERS) + 1
    assert changed[0] == "| `km` | 7 h |"
    assert changed[-2].endswith("| 7 h | 5× as fast |")
    assert changed[-1] == "Measured on an abacus."
