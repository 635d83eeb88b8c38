"""Run chapters in place: python book/run.py [--jobs N] [NOTEBOOK]...

A chapter is plain Markdown and Python, so that it reads the same on the page and in any notebook
viewer. Running it here also does what a viewer cannot:

- In the prose, `{{ mean.median:.3f }}` is evaluated at that point, as in an f-string. The result is
  written in its place, in a span that keeps the expression for the next run.
- A cell whose first line is one of `FOLDED` is folded away. `# Results` and `# Check` cells
  leave the page, and show what they print in a notebook.
- Each figure gets an outline of its data, which nbval compares with a rerun's.
- `<!-- alt: text -->` in the caption under a figure becomes the figure's alternative text.
- The title, equations and figures get the chapter's number, which is its place in _toc.yml.
- The time that the run took is written under the chapter's opening.
"""

import base64
import io
import os
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import click
import nbformat
from nbclient import NotebookClient
from PIL import Image
from traitlets.config import Config
from validation.kernel import ADD_OUTLINES, value_in
from validation.outputs import failed_claims
from validation.quotes import quote

from eccbook.io.fetch import local_copy

BOOK = Path(__file__).parent
CONTENTS = re.findall(
    r"(?:root|file): book/(\S+)", (BOOK.parent / "_toc.yml").read_text()
)
CHAPTERS = [name for name in CONTENTS if (BOOK / f"{name}.ipynb").exists()]
# A whole number is the paper's. One with a dot is this chapter's.
NUMBERED = re.compile(r"(\\tag\{|\b(?:[Ee]quation|[Ff]igure)\s)\d+(?=\.\d)")
# The first word of a cell's opening comment: its tag, and what its button offers.
FOLDED = {
    "Setup": ("hide-input", "the setup"),
    "Figure": ("hide-input", "the figure's code"),
    "Table": ("hide-input", "the table's code"),
    "Solution": ("hide-cell", "a solution in code"),
    "Results": ("remove-cell", "the results"),
    "Check": ("remove-cell", "the checks"),
}
TIMING = "running-time"
CPU_SECONDS = "sum(__import__('os').times()[:4])"


def fold(cells):
    """Give each code cell the metadata that the page and JupyterLab need."""
    for cell, following in zip(cells, [*cells[1:], {}], strict=True):
        if cell.cell_type != "code":
            continue
        tags, page, lab = [], {}, {}
        if role := re.match(rf"# ({'|'.join(FOLDED)})\b", cell.source):
            tag, name = FOLDED[role[1]]
            tags.append(tag)
            page = {
                "code_prompt_show": f"Show {name}",
                "code_prompt_hide": f"Hide {name}",
            }
            lab = {"source_hidden": True}
            if role[1] == "Solution":
                lab["outputs_hidden"] = True
        if alt := re.search(r"<!-- alt: (.*?) -->", following.get("source", ""), re.S):
            page["image"] = {"alt": " ".join(alt[1].split())}
        metadata = {"jupyter": lab, "mystnb": page, "tags": tags}
        cell.metadata = {key: value for key, value in metadata.items() if value}


def number(prose, chapter):
    prose = re.sub(r"\A# (\d+\. )?", f"# {chapter}. ", prose)
    return NUMBERED.sub(rf"\g<1>{chapter}", prose)


def shrink(cell):
    """A figure needs few colours, and with a palette takes a third of the space."""
    for data in (output.get("data", {}) for output in cell.outputs):
        if "image/png" in data:
            image = Image.open(io.BytesIO(base64.b64decode(data["image/png"])))
            small = io.BytesIO()
            image.convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(
                small, "png", optimize=True
            )
            data["image/png"] = base64.b64encode(small.getvalue()).decode()


def code_of(notebook):
    return "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "code")


def outside_data(code):
    return sorted(set(re.findall(r'local_copy\("(.*?)"\)', code)))


def missing_data(code):
    return " ".join(name for name in outside_data(code) if not local_copy(name))


def timing(seconds, code):
    rough = f"{max(10, round(seconds, -1)):.0f} seconds"
    if seconds > 90:
        rough = f"{seconds / 60:.0f} minutes"
    text = f"As a notebook, this page runs in about {rough}."
    if "eccbook.chapters.surveys" in code:
        text += " The first chapter that needs the simulated surveys also spends a few minutes"
        text += " fitting them, and keeps the fits."
    elif re.search(r"eccbook[. ]fit", code):
        text += (
            " The first fit after installing also spends up to half a minute compiling."
        )
    if names := " ".join(outside_data(code)):
        text += f" Its data come from `eccbook fetch {names}`."
    metadata = {"tags": [TIMING], "seconds": round(seconds)}
    return nbformat.v4.new_markdown_cell(f"*{text}*", id=TIMING, metadata=metadata)


def last_time(path):
    cells = nbformat.read(path, as_version=4).cells
    return max(cell.metadata.get("seconds", 0) for cell in cells)


def save_readme_figure(cells):
    outputs = [out.get("data", {}) for cell in cells for out in cell.get("outputs", [])]
    (image,) = [data["image/png"] for data in outputs if "image/png" in data]
    (BOOK / "_static/result.png").write_bytes(base64.b64decode(image))


def refuse_faults(cell, index):
    """Neither a stray error message nor a claim that fails may enter the book."""
    for output in cell.outputs:
        if output.get("name") == "stderr":
            raise ValueError(f"cell {index} wrote to standard error: {output.text}")
    if failed := failed_claims(cell.outputs):
        raise ValueError(f"cell {index}: {' '.join(failed)}")


def execute(notebook, folder, socket):
    """Run the code, fill in the prose, and return the seconds of CPU that it took."""
    # Sockets in a private folder: kernels that start together cannot race for a port.
    config = Config({"KernelManager": {"transport": "ipc", "ip": socket}})
    client = NotebookClient(
        notebook, config=config, record_timing=False, coalesce_streams=True
    )
    # Otherwise a kernel may report its own shutdown.
    client.extra_arguments = ["--log-level=CRITICAL"]

    def evaluate(expression):
        request = client.kc.execute("", silent=True, user_expressions={"x": expression})
        return value_in(client.wait_for_reply(request), expression)

    client.reset_execution_trackers()
    with client.setup_kernel(cwd=folder):
        evaluate(ADD_OUTLINES)
        for index, cell in enumerate(notebook.cells):
            if cell.cell_type == "code":
                client.execute_cell(cell, index)
                shrink(cell)
                refuse_faults(cell, index)
            else:
                cell.source = quote(cell.source, evaluate)
        return evaluate(CPU_SECONDS)


def run(path, sockets):
    """Rewrite the notebook, unless it fails or lacks its data. Returns what to report."""
    notebook = nbformat.read(path, as_version=4)
    cells = [c for c in notebook.cells if TIMING not in c.metadata.get("tags", [])]
    code, chapter = code_of(notebook), CHAPTERS.index(path.stem)
    if missing := missing_data(code):
        return f"Not recomputed: {path.stem}. It needs 'eccbook fetch {missing}'."

    notebook.cells = cells
    notebook.metadata.language_info = {"name": "python", "pygments_lexer": "ipython3"}
    seconds = execute(notebook, path.parent, f"{sockets}/{chapter}")
    fold(cells)
    cells.insert(1, timing(seconds, code))
    if chapter:
        for cell in (cell for cell in cells if cell.cell_type == "markdown"):
            cell.source = number(cell.source, chapter)
    else:
        cells[1].metadata.tags.append("remove-cell")
        save_readme_figure(cells)
    nbformat.write(notebook, path)
    return f"{path.stem}: {seconds:.0f} s of CPU"


@click.command(help="Run these chapters, or else all of them, and rewrite them.")
@click.argument("paths", nargs=-1, type=click.Path(exists=True, path_type=Path))
@click.option("--jobs", type=click.IntRange(1), default=1, help="Chapters at a time.")
def main(paths, jobs):
    os.environ.pop("MPLBACKEND", None)  # it would keep the figures out of the notebooks
    paths = paths or BOOK.glob("*.ipynb")
    paths = sorted(
        paths, key=last_time, reverse=True
    )  # so that the jobs finish together
    if unlisted := [path.name for path in paths if path.stem not in CHAPTERS]:
        raise click.ClickException(f"add these to _toc.yml: {', '.join(unlisted)}")
    failed = []
    with TemporaryDirectory() as sockets, ThreadPoolExecutor(jobs) as threads:
        for path, job in [(path, threads.submit(run, path, sockets)) for path in paths]:
            if error := job.exception():
                failed.append(path.name)
            click.echo(f"{path}: {error}" if error else job.result(), err=bool(error))
    if failed:
        raise click.ClickException(f"these chapters failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
