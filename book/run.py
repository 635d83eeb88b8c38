"""Run chapters in place: python book/run.py [--jobs N] [NOTEBOOK]...

A chapter is plain Markdown and Python, so that it reads the same on the page and in any notebook
viewer. Running it here also does what a viewer cannot:

- In the prose, `{{ mean.median:.3f }}` is evaluated at that point, as in an f-string. The result is
  written in its place, in a span that keeps the expression for the next run.
- A cell whose first line is one of `FOLDED` is folded away, and a `# Check` leaves the page.
- `<!-- alt: text -->` in the caption under a figure becomes the figure's alternative text.
- The time that the run took is written under the chapter's opening.
"""

import ast
import base64
import html
import io
import os
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import click
import nbformat
from nbclient import NotebookClient
from PIL import Image

from eccbook.data.fetch import local_copy

QUOTE = re.compile(r'\{\{ (.+?) \}\}|<span data-from="(.*?)">.*?</span>', re.DOTALL)
# The first word of a cell's opening comment: its tag, and what its button offers.
FOLDED = {
    "Setup": ("hide-input", "the setup"),
    "Figure": ("hide-input", "the figure's code"),
    "Table": ("hide-input", "the table's code"),
    "Solution": ("hide-cell", "a solution in code"),
    "Check": ("remove-cell", "the checks"),
}
EXACT, TIMING = "nbval-check-output", "running-time"
CPU_SECONDS = "sum(__import__('os').times()[:4])"


def fold(cells):
    """Give each code cell the metadata that the page and JupyterLab need."""
    for cell, following in zip(cells, [*cells[1:], {}], strict=True):
        if cell.cell_type != "code":
            continue
        tags = [tag for tag in cell.metadata.get("tags", []) if tag == EXACT]
        page, lab = {}, {}
        if role := re.match(rf"# ({'|'.join(FOLDED)})\b", cell.source):
            tag, name = FOLDED[role[1]]
            tags.append(tag)
            page = {
                "code_prompt_show": f"Show {name}",
                "code_prompt_hide": f"Hide {name}",
            }
            lab = {"source_hidden": True}
        if alt := re.search(r"<!-- alt: (.*?) -->", following.get("source", ""), re.S):
            page["image"] = {"alt": " ".join(alt[1].split())}
        metadata = {"jupyter": lab, "mystnb": page, "tags": tags}
        cell.metadata = {key: value for key, value in metadata.items() if value}


def quote(prose, evaluate):
    """The prose, with each quoted value as `evaluate` gives it now."""

    def filled(match):
        field = " ".join((match[1] or html.unescape(match[2])).split())
        value = html.escape(evaluate(f'f"""{{{field}}}"""'), quote=False)
        value = re.sub(r"(?<![\w-])-(?=\d)", "−", value).replace(" ± ", "&nbsp;±&nbsp;")
        field = html.escape(field, quote=False).replace('"', "&quot;")
        return f'<span data-from="{field}">{value}</span>'

    return QUOTE.sub(filled, prose)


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


def timing(seconds, code):
    rough = f"{max(10, round(seconds, -1)):.0f} seconds"
    if seconds > 90:
        rough = f"{seconds / 60:.0f} minutes"
    text = f"As a notebook, this page runs in about {rough} of one core"
    if "eccbook.paper.surveys" in code:
        text += ", once the simulated surveys are fitted. That takes some five minutes "
        text += "on two cores, the first time that any chapter asks for them"
    metadata = {"tags": [TIMING]}
    return nbformat.v4.new_markdown_cell(f"*{text}.*", id=TIMING, metadata=metadata)


def run(path):
    """Rewrite the notebook, unless it fails or lacks its data. Returns what to report."""
    notebook = nbformat.read(path, as_version=4)
    cells = [c for c in notebook.cells if TIMING not in c.metadata.get("tags", [])]
    code = "\n".join(cell.source for cell in cells if cell.cell_type == "code")
    # Without its outside data a chapter would run on stand-ins, which its prose is not about.
    wanted = sorted(set(re.findall(r'local_copy\("(.*?)"\)', code)))
    if missing := " ".join(name for name in wanted if not local_copy(name)):
        return f"Not recomputed: {path.stem}. It needs 'eccbook fetch {missing}'."

    notebook.cells = cells
    client = NotebookClient(notebook, record_timing=False, coalesce_streams=True)

    def evaluate(expression):
        request = client.kc.execute("", silent=True, user_expressions={"x": expression})
        reply = client.wait_for_reply(request)["content"]["user_expressions"]["x"]
        if reply["status"] != "ok":
            raise ValueError(f"{expression}: {reply['ename']}: {reply['evalue']}")
        return ast.literal_eval(reply["data"]["text/plain"])

    client.reset_execution_trackers()
    with client.setup_kernel(cwd=path.parent):
        for index, cell in enumerate(cells):
            if cell.cell_type == "code":
                client.execute_cell(cell, index)
                shrink(cell)
            else:
                cell.source = quote(cell.source, evaluate)
        seconds = evaluate(CPU_SECONDS)
    fold(cells)
    cells.insert(1, timing(seconds, code))
    nbformat.write(notebook, path)
    return f"{path.stem}: {seconds:.0f} s"


@click.command(help="Run these chapters, or else all of them, and rewrite them.")
@click.argument("paths", nargs=-1, type=click.Path(exists=True, path_type=Path))
@click.option("--jobs", type=click.IntRange(1), default=1, help="Chapters at a time.")
def main(paths, jobs):
    os.environ.pop("MPLBACKEND", None)  # it would keep the figures out of the notebooks
    paths = paths or sorted(Path(__file__).parent.glob("*.ipynb"))
    failed = []
    with ThreadPoolExecutor(jobs) as threads:
        for path, job in [(path, threads.submit(run, path)) for path in paths]:
            if error := job.exception():
                failed.append(path.name)
            click.echo(f"{path}: {error}" if error else job.result(), err=bool(error))
    if failed:
        raise click.ClickException(f"these chapters failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
