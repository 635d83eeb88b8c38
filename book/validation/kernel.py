"""What book/run.py and nbval ask of a chapter's kernel, between its cells."""

import ast
from pathlib import Path

OUTLINE_FILE = str(Path(__file__).resolve().with_name("outline.py"))
ADD_OUTLINES = f"__import__('runpy').run_path({OUTLINE_FILE!r})['install'](get_ipython())"


def value_in(reply, expression):
    """The value in a kernel's reply to a request for the user expression "x"."""
    answer = reply["content"]["user_expressions"]["x"]
    if answer["status"] != "ok":
        raise ValueError(f"{expression}: {answer['ename']}: {answer['evalue']}")
    return ast.literal_eval(answer["data"]["text/plain"])
