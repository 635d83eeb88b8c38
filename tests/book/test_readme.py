"""The README's links lead somewhere, and its figure is the front page's."""

import base64
import re
from pathlib import Path

import nbformat

ROOT = Path(__file__).parents[2]
README = (ROOT / "README.md").read_text()


def test_the_links_lead_somewhere():
    targets = re.findall(r"\]\((?!https:)(.*?)\)", README)
    assert targets and [target for target in targets if not (ROOT / target).exists()] == []


def test_the_figure_is_the_front_pages():
    cells = nbformat.read(ROOT / "book" / "index.ipynb", as_version=4).cells
    outputs = [out.get("data", {}) for cell in cells for out in cell.get("outputs", [])]
    (image,) = [data["image/png"] for data in outputs if "image/png" in data]
    saved = (ROOT / "book" / "_static" / "result.png").read_bytes()
    assert base64.b64decode(image) == saved, "save the figure of book/index.ipynb as result.png"
