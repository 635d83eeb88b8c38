"""The site's buttons follow `repository.url` in _config.yml, and nothing else."""

import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import yaml
from bs4 import BeautifulSoup
from nbformat.v4 import new_markdown_cell, new_notebook

ROOT = Path(__file__).parents[2]
CELLS = ["# A page", "[A link](#The-paper's-fit)", "## The paper's fit"]


def render(folder, address):
    """A book of one notebook, with this book's settings and the given address."""
    config = yaml.safe_load((ROOT / "_config.yml").read_text("utf-8"))
    config["repository"]["url"] = address
    (folder / "_config.yml").write_text(yaml.safe_dump(config))
    (folder / "_toc.yml").write_text("format: jb-book\nroot: book/page\n")

    others = shutil.ignore_patterns("*.ipynb", "*.md")
    shutil.copytree(ROOT / "book", folder / "book", ignore=others)
    notebook = new_notebook(cells=[new_markdown_cell(text) for text in CELLS])
    notebook.metadata.kernelspec = {"name": "python3", "display_name": "Python 3"}
    nbformat.write(notebook, folder / "book/page.ipynb")

    program = Path(sys.executable).with_name("jupyter-book")
    command = [program, "build", "--warningiserror", "--nitpick", folder]
    build = subprocess.run(command, capture_output=True, text=True)
    assert build.returncode == 0, build.stdout + build.stderr
    return BeautifulSoup((folder / "_build/html/book/page.html").read_bytes(), "html.parser")


def outside_links(page):
    return {link["href"] for link in page.select("a[href^='http']")}


def test_without_an_address_no_link_leaves_the_site(tmp_path):
    page = render(tmp_path, "")
    assert outside_links(page) == set()
    # A link in JupyterLab's form leads to its section here too.
    section = page.select_one(page.find("a", string="A link")["href"])
    assert section.h2.text.startswith("The paper")


def test_an_address_adds_the_buttons(tmp_path):
    page = render(tmp_path, "https://github.com/OWNER/NAME")
    assert {link.partition("?title=")[0] for link in outside_links(page)} == {
        "https://github.com/OWNER/NAME",
        "https://github.com/OWNER/NAME/issues/new",
        "https://mybinder.org/v2/gh/OWNER/NAME/main?urlpath=lab/tree/book/page.ipynb",
    }
