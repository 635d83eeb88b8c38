"""Each link to a section is written as JupyterLab needs it: see book/links.py."""

import links
import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook


@pytest.mark.parametrize("page", links.pages(), ids=lambda page: str(page.relative_to(links.ROOT)))
def test_each_link_to_a_section_names_one_heading(page):
    assert [link[0] for link in links.broken(page)] == [], "run: python book/links.py"


@pytest.fixture
def page(tmp_path):
    """A page to write links in, beside a notebook to link to."""
    cells = [
        new_markdown_cell("## The paper's `fit`\n\n## Twice\n\n## Twice\n\n#### Deep\n\n## On κ"),
        new_code_cell("# Comment"),
    ]
    nbformat.write(new_notebook(cells=cells), tmp_path / "chapter.ipynb")
    return tmp_path / "page.md"


@pytest.mark.parametrize(
    "target",
    [
        "chapter.ipynb#the-papers-fit",
        "chapter.ipynb#Twice",
        "chapter.ipynb#Deep",
        "chapter.ipynb#On-κ",
        "chapter.ipynb#Comment",
        "lost.md#Title",
        "#title",
    ],
)
def test_control_a_bad_link_is_found(page, target):
    page.write_text(f"# Title\n\n[good](#Title), [bad]({target})", "utf-8")
    assert [link[0] for link in links.broken(page)] == [f"]({target})"]


def test_mending_changes_only_capitals_and_punctuation(page):
    page.write_text("[a](chapter.ipynb#the-papers-fit), [b](chapter.ipynb#the-fit)")
    links.mend(page)
    assert page.read_text() == "[a](chapter.ipynb#The-paper's-fit), [b](chapter.ipynb#the-fit)"
