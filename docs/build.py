"""Run the vignettes, and write their pages and figures: python docs/build.py [vignette ...].

A vignette is named as in vignettes/, without `.py`. By default all are run. Zinc needs the real
data: set NESTEDCOHORT_ZINC to zinc.RData. The figures of the README and of start.md are always
drawn again.
"""

import contextlib
import doctest
import io
import re
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image

DOCS = Path(__file__).resolve().parent
VIGNETTES = DOCS.parent / "vignettes"


def page(script: Path, folder: Path) -> str:
    """A percent-format script as Markdown, each cell followed by its output and figures.

    It runs in `folder`, and so saves its figures there.
    """
    blocks, names = [], {}
    for cell in re.split(r"^# %%", script.read_text("utf-8"), flags=re.MULTILINE)[1:]:
        kind, source = cell.split("\n", 1)
        if "markdown" in kind:
            prose = re.sub(r"^# ?", "", source, flags=re.MULTILINE).strip()
            blocks.append(prose.replace("](../docs/", "](../"))
            continue
        with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()) as output:
            exec(source, names)
        blocks.append(f"```python\n{source.strip()}\n```")
        if printed := output.getvalue().strip("\n"):
            blocks.append("```text\n" + re.sub(r" +$", "", printed, flags=re.MULTILINE) + "\n```")
        for name in re.findall(r'figures / "(.+?)\.png"', source):
            blocks.append(f"![Figure: {name.replace('_', ' ')}](../figures/{name}.png)")
        plt.close("all")
    path = f"vignettes/{script.name}"
    origin = f"`python docs/build.py` makes this page from [{path}](../../{path})."
    return "\n\n".join([*blocks, "---", origin]) + "\n"


def publish(folder: Path) -> None:
    """Copy the figures to docs/figures, in 256 colours, which takes a third of the bytes."""
    for figure in folder.rglob("*.png"):
        small = Image.open(figure).convert("RGB").quantize(dither=Image.Dither.NONE)
        small.save(DOCS / "figures" / figure.name, optimize=True)


def main(names: list[str], folder: Path) -> None:
    for script in [VIGNETTES / f"{name}.py" for name in names] or sorted(VIGNETTES.glob("*.py")):
        text = page(script, folder)
        if script.stem == "zinc" and "```text\nSIMULATED DATA" in text:
            sys.exit(__doc__)
        (DOCS / "vignettes" / f"{script.stem}.md").write_text(text, "utf-8")
    for path in (DOCS.parent / "README.md", DOCS / "start.md"):
        source = "\n".join(
            re.findall(r"^```pycon\n(.*?)^```", path.read_text("utf-8"), re.M | re.S)
        )
        with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()):
            exec(doctest.script_from_examples(source), {})
    publish(folder)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1:], Path(scratch))
