"""Keep a solution's result out of sight, even after Run All.

JupyterLab unfolds the output of every cell that it runs. So there, what a `# Solution` cell shows
is caught, and shown inside a fold of our own.
"""

import os
from html import escape

from IPython.core.interactiveshell import ExecutionInfo, InteractiveShell
from IPython.display import HTML, display
from IPython.utils.capture import CapturedIO, capture_output

_catching: list[tuple[capture_output, CapturedIO]] = []


def fold_solutions(shell: InteractiveShell) -> None:
    # Jupyter's server sets this. The book's own runs have none, and their notebooks are folded.
    has_reader = "JPY_SESSION_NAME" in os.environ
    if has_reader and _catch not in shell.events.callbacks["pre_run_cell"]:
        shell.events.register("pre_run_cell", _catch)
        shell.events.register("post_run_cell", _show_folded)


def _catch(cell: ExecutionInfo) -> None:
    if cell.raw_cell and cell.raw_cell.startswith("# Solution"):
        catcher = capture_output(stderr=False)
        _catching.append((catcher, catcher.__enter__()))


def _show_folded(_: object) -> None:
    if not _catching:
        return
    catcher, caught = _catching.pop()
    catcher.__exit__(None, None, None)
    parts = [f"<pre>{escape(caught.stdout)}</pre>"]
    for output in caught.outputs:
        if "image/png" in output.data:
            parts.append(
                f'<img width="600" src="data:image/png;base64,{output.data["image/png"]}">'
            )
        else:
            plain = f"<pre>{escape(output.data['text/plain'])}</pre>"
            parts.append(output.data.get("text/html", plain))
    display(HTML(f"<details><summary>Show the result</summary>{''.join(parts)}</details>"))
