"""Mend links to sections: python book/links.py

JupyterLab finds a section only by its heading as written, with hyphens for spaces, as in
`glossary.md#Interim-prior`. _config.yml makes the site follow the same rule. This script
rewrites each link that differs from a heading only in its capitals or punctuation.
"""

import json
import re
import sys
from functools import cache
from itertools import pairwise
from pathlib import Path

from markdown_it import MarkdownIt

ROOT = Path(__file__).parents[1]
SECTION_LINK = re.compile(r"\]\((?P<file>[\w./-]*)#(?P<anchor>[^\s)]+)\)")
# A browser would encode a character such as κ, and JupyterLab does not decode it.
LINKABLE = re.compile(r"[\w.,:?'-]+", re.ASCII)


def anchor(heading):
    return heading.replace(" ", "-")


def pages():
    book = ROOT / "book"
    found = [*book.rglob("*.md"), *book.glob("*.ipynb")]
    found = [page for page in found if ".ipynb_checkpoints" not in page.parts]
    return [ROOT / "README.md", ROOT / "data/README.md", *sorted(found)]


def prose(page):
    """The Markdown of a page or a notebook."""
    text = page.read_text("utf-8")
    if page.suffix != ".ipynb":
        return text
    cells = json.loads(text)["cells"]
    sources = [cell["source"] for cell in cells if cell["cell_type"] == "markdown"]
    return "\n\n".join("".join(source) for source in sources)


@cache
def anchors(page):
    """The anchors that both JupyterLab and the site have for a page."""
    if not page.is_file():
        return []
    found = []
    for opening, title in pairwise(MarkdownIt().parse(prose(page))):
        # The site gives none to deeper headings: see myst_heading_anchors.
        if opening.type == "heading_open" and opening.tag in ("h1", "h2", "h3"):
            parts = [part for part in title.children if part.type != "html_inline"]
            found.append(anchor("".join(part.content for part in parts)))
    return [name for name in found if LINKABLE.fullmatch(name)]


def choices(page, link):
    """The anchors of the page to which a link leads."""
    return anchors(page.parent / (link["file"] or page.name))


def broken(page):
    """The links of a page that do not name exactly one heading."""
    links = SECTION_LINK.finditer(prose(page))
    return [link for link in links if choices(page, link).count(link["anchor"]) != 1]


def letters(text):
    return re.sub(r"\W", "", text.lower())


def mend(page):
    # A notebook is edited as text, so that nothing else in it changes.
    text = original = page.read_text("utf-8")
    for link in broken(page):
        wanted = letters(link["anchor"])
        alike = [name for name in choices(page, link) if letters(name) == wanted]
        if len(alike) == 1:
            text = text.replace(link[0], f"]({link['file']}#{alike[0]})")
    if text != original:
        page.write_text(text, "utf-8")


def main():
    faults = []
    for page in pages():
        mend(page)
        for link in broken(page):
            target = f"{link['file']}#{link['anchor']}"
            faults.append(f"{page.relative_to(ROOT)}: {target} is not one heading")
    if faults:
        sys.exit("\n".join(faults))


if __name__ == "__main__":
    main()
