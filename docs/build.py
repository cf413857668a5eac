"""Write docs/zinc.md, and the figures of the docs, by running the vignettes: python docs/build.py.

It needs the real zinc data: set NESTEDCOHORT_ZINC to zinc.RData.
"""

import contextlib
import io
import os
import re
import runpy
import shutil
import sys
from pathlib import Path

DOCS = Path(__file__).resolve().parent
VIGNETTES = DOCS.parent / "vignettes"
FIGURES = {"wilms.py": "wilms_km.png", "study.py": "study_flow.png"}


def publish(figure: str) -> str:
    shutil.copy(VIGNETTES / "figures" / figure, DOCS / "figures" / figure)
    return f"figures/{figure}"


def page(script: Path) -> str:
    """A percent-format script as Markdown, each cell followed by its output and figures."""
    blocks, names = [], {"__file__": str(script)}
    for cell in re.split(r"^# %%", script.read_text("utf-8"), flags=re.MULTILINE)[1:]:
        kind, source = cell.split("\n", 1)
        if "markdown" in kind:
            blocks.append(re.sub(r"^# ?", "", source, flags=re.MULTILINE).strip())
            continue
        with contextlib.redirect_stdout(io.StringIO()) as output:
            exec(source, names)
        blocks.append(f"```python\n{source.strip()}\n```")
        if printed := output.getvalue().rstrip():
            blocks.append(f"```text\n{printed}\n```")
        for figure in re.findall(r'figures / "(.+?)"', source):
            blocks.append(f"![{names['ax'].get_title()}]({publish(figure)})")
    path = f"vignettes/{script.name}"
    origin = f"`python docs/build.py` makes this page from [{path}](../{path})."
    return "\n\n".join([*blocks, "---", origin]) + "\n"


if __name__ == "__main__":
    if not os.environ.get("NESTEDCOHORT_ZINC"):
        sys.exit(__doc__)
    text = page(VIGNETTES / "zinc.py")
    if "These are the real zinc data.\n```" not in text:
        sys.exit(__doc__)
    (DOCS / "zinc.md").write_text(text, "utf-8")
    with contextlib.redirect_stdout(io.StringIO()):
        for script, figure in FIGURES.items():
            runpy.run_path(str(VIGNETTES / script))
            publish(figure)
