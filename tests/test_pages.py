"""Read the rendered book in Chromium. `make pages` renders it and sets ECCBOOK_HTML."""

import os
import shutil
import socket
from functools import cache
from pathlib import Path
from urllib.parse import unquote, urlsplit
from urllib.request import url2pathname

import pytest
import yaml
from bs4 import BeautifulSoup
from playwright.sync_api import sync_playwright

TOC = yaml.safe_load((Path(__file__).parents[1] / "_toc.yml").read_text())
PAGES = [TOC["root"], *(entry["file"] for part in TOC["parts"] for entry in part["chapters"])]
PHONE = {"width": 375, "height": 740}
BROWSERS = ("chromium", "chromium-browser", "google-chrome")

FAULTS_IN_PAGE = r"""async () => {
  await window.MathJax?.startup?.promise;
  await document.fonts.ready;
  const article = document.querySelector("article"), faults = [];
  const each = (selector, kind, bad = () => true) => article.querySelectorAll(selector).forEach(
    node => bad(node) && faults.push([kind, (node.src || node.textContent).slice(-80)]));

  each("mjx-merror, mjx-container [style*='red']", "broken maths");
  each(".math", "broken maths", node => !node.querySelector("mjx-container"));
  each("img", "missing image", node => !node.naturalWidth);
  // Sphinx falls back on the file's name.
  each("img", "missing alt text", node => /^\s*$|\.(png|svg|jpe?g)$/.test(node.alt));
  // Sphinx's warnings catch an unknown key; these catch a value that was glued wrongly.
  each(".pasted-text", "unresolved glue", node => /^\s*$|^nan|^np\.|^['(]/.test(node.textContent));

  const prose = article.cloneNode(true);
  prose.querySelectorAll("pre, code, .math, .sig").forEach(node => node.remove());
  for (const [kind, pattern] of [["broken maths", /(\$|\\[(\[a-z]).{0,40}/g],
                                 ["unresolved glue", /\{glue.{0,40}/g]])
    for (const text of prose.textContent.match(pattern) ?? []) faults.push([kind, text]);

  const width = document.documentElement.clientWidth;
  const scrolls = node => node !== article && (
    getComputedStyle(node).overflowX !== "visible" || scrolls(node.parentElement));
  each("p, li, dt, pre, table, img, mjx-container, code", "sideways overflow",
    node => node.getBoundingClientRect().right > width + 1 && !scrolls(node.parentElement));
  if (document.documentElement.scrollWidth > width + 1) faults.push(["sideways overflow", "page"]);
  return faults;
}"""


@cache
def anchors(path):
    page = BeautifulSoup(path.read_text(encoding="utf-8"), "html.parser")
    return {tag["id"] for tag in page.find_all(id=True)}


def is_dead(link):
    parts = urlsplit(link)
    if parts.scheme != "file":
        return False
    path, anchor = Path(url2pathname(parts.path)), unquote(parts.fragment)
    return not path.is_file() or (bool(anchor) and anchor not in anchors(path))


def find_faults(browser, path):
    """(kind, detail) for each fault of a page, at the width of a phone."""
    faults = []

    def refuse(route):
        faults.append(("network request", route.request.url))
        route.abort()

    with browser.new_context(viewport=PHONE) as context:
        page = context.new_page()
        page.route(lambda url: not url.startswith("file:"), refuse)
        page.on("requestfailed", lambda request: faults.append(("missing file", request.url)))
        page.goto(path.resolve().as_uri())
        faults += map(tuple, page.evaluate(FAULTS_IN_PAGE))
        links = page.eval_on_selector_all("a[href]", "links => links.map(link => link.href)")
    return faults + [("dead link", link) for link in sorted(set(links)) if is_dead(link)]


@pytest.fixture(scope="module")
def html():
    if not (folder := os.environ.get("ECCBOOK_HTML")):
        pytest.skip("left out: the browser test needs the rendered book; run `make pages`")
    return Path(folder).resolve()


@pytest.fixture(scope="module")
def browser(html):
    if not (program := next(filter(None, map(shutil.which, BROWSERS)), None)):
        pytest.skip("left out: the browser test needs Chromium or Chrome on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=["--disable-quic"])


@pytest.mark.parametrize("name", PAGES)
def test_the_page_has_no_faults(browser, html, name):
    assert find_faults(browser, html / f"{name}.html") == []


def test_a_phone_can_open_the_contents(browser, html):
    with browser.new_context(viewport=PHONE) as context:
        page = context.new_page()
        page.goto((html / f"{PAGES[0]}.html").as_uri())
        page.locator("button.primary-toggle:visible").click()
        page.locator(".bd-docs-nav a", has_text="Conventions").click(timeout=10_000)
        page.wait_for_url("**/conventions.html")


@pytest.mark.parametrize(
    ("kind", "damage"),
    [
        ("broken maths", r'<span class="math">\(\frac{1}\)</span>'),
        ("broken maths", r'<span class="math">\(\nosuchcommand\)</span>'),
        ("broken maths", "<p>an unpaired $e^2</p>"),
        ("dead link", '<a href="nowhere.html">link</a>'),
        ("dead link", '<a href="conventions.html#nowhere">link</a>'),
        ("missing image", '<img src="nowhere.png" alt="A plot">'),
        ("missing alt text", '<img src="../../_static/file.png" alt="../_images/0a1b.png">'),
        ("unresolved glue", "<p>{glue:text}mean</p>"),
        ("unresolved glue", '<span class="pasted-text">nan</span>'),
        ("unresolved glue", '<span class="pasted-text">(4, 0)</span>'),
        ("sideways overflow", '<p style="width: 900px">wide</p>'),
        ("network request", '<script src="http://127.0.0.1:PORT/script.js"></script>'),
    ],
)
def test_control_a_damaged_page_fails(browser, html, tmp_path, kind, damage):
    sound = html / "book/reference/conventions.html"
    text = sound.read_text(encoding="utf-8").replace(
        "<head>", f'<head><base href="{sound.as_uri()}">'
    )
    damaged = tmp_path / "damaged.html"
    with socket.create_server(("127.0.0.1", 0)) as server:
        damage = damage.replace("PORT", str(server.getsockname()[1]))
        damaged.write_text(text.replace("</article>", damage + "</article>"), encoding="utf-8")
        assert kind in {found for found, _ in find_faults(browser, damaged)}
