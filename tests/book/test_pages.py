"""Read the rendered book in Chromium. `make pages` renders it and sets ECCBOOK_HTML."""

import os
import shutil
import socket
from functools import cache
from pathlib import Path
from urllib.parse import unquote, urlsplit
from urllib.request import url2pathname

import numpy as np
import pytest
import yaml
from bs4 import BeautifulSoup
from playwright.sync_api import sync_playwright
from scipy import stats

import eccbook
from eccbook.orbit import radial_velocity
from eccbook.population import Beta

TOC = yaml.safe_load((Path(__file__).parents[2] / "_toc.yml").read_text())
PAGES = [TOC["root"], *(entry["file"] for part in TOC["parts"] for entry in part["chapters"])]
PHONE = {"width": 375, "height": 740}
# Chrome comes first: Ubuntu's Chromium is a snap, which cannot read the pages in /tmp.
BROWSERS = ("google-chrome", "chromium", "chromium-browser")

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
  each("[data-from]", "bad value", node => /^\s*$|\bnan\b|np\.|^['(\[]/.test(node.textContent));

  const prose = article.cloneNode(true);
  prose.querySelectorAll("pre, code, script, .math, .sig").forEach(node => node.remove());
  for (const [kind, pattern] of [["broken maths", /(\$|\\[(\[a-z]).{0,40}/g],
                                 ["bad value", /\{\{.{0,40}/g]])
    for (const text of prose.textContent.match(pattern) ?? []) faults.push([kind, text]);

  const width = document.documentElement.clientWidth;
  const scrolls = node => node !== article && (
    getComputedStyle(node).overflowX !== "visible" || scrolls(node.parentElement));
  each("p, li, dt, pre, table, img, mjx-container, code", "sideways overflow",
    node => node.getBoundingClientRect().right > width + 1 && !scrolls(node.parentElement));
  each("div.math mjx-math", "sideways overflow", node => node.getBoundingClientRect().left < 0);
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


@pytest.fixture
def phone(browser):
    with browser.new_context(viewport=PHONE, has_touch=True, offline=True) as context:
        yield context.new_page()


def test_the_orbit_toy_follows_keys_and_touch_and_matches_the_library(phone, html):
    phone.goto((html / "book/primer.html").as_uri())
    toy, seen = phone.locator("eccbook-orbit"), set()
    sliders = toy.locator("input").all()
    for act in [
        lambda: sliders[0].press("End"),
        lambda: sliders[1].press("ArrowRight"),
        lambda: sliders[2].tap(),
        lambda: sliders[0].press("Home"),
    ]:
        act()
        e, degrees, time = (float(slider.input_value()) for slider in sliders)
        orbit = dict(period=1, amplitude=1, phase=0, eccentricity=e, omega=np.radians(degrees))
        velocity = toy.evaluate("toy => toy.result.velocity")
        assert velocity == pytest.approx(radial_velocity(time, **orbit), abs=1e-8)
        seen.add(velocity)
    assert len(seen) == 4 and toy.bounding_box()["width"] < PHONE["width"]


@pytest.mark.filterwarnings("ignore::eccbook.EccbookWarning")
def test_the_survey_toy_matches_the_library(phone, html):
    phone.goto((html / "book/thirty-lines.html").as_uri())
    toy = phone.locator("eccbook-survey")
    toy.get_by_label("stars N").press("ArrowLeft")
    found, rng = toy.evaluate("toy => toy.result"), np.random.default_rng(0)
    lengths = np.array(found["lengths"])
    expected = stats.rice.rvs(rng.beta(2, 6, 10_000) / 0.2, scale=0.2, random_state=rng)
    assert len(lengths) == 100 and stats.ks_2samp(lengths, expected).pvalue > 0.001

    draws = stats.rice.rvs(lengths[:, None] / 0.2, scale=0.2, size=(100, 5000), random_state=rng)
    model = Beta(a="log-uniform:1,50", b="log-uniform:1,50")
    mean = eccbook.infer([e[e < 1] for e in draws], model, interim_prior="power:1").mean
    assert found["mean"] == pytest.approx(mean.draws.mean(), abs=0.15 * mean.sd)
    assert found["sd"] == pytest.approx(mean.sd, rel=0.1)
    assert lengths.mean() - found["mean"] > 3 * mean.sd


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
        ("bad value", "<p>{{ mean:.2f }}</p>"),
        ("bad value", '<span data-from="mean">0.2 ± nan</span>'),
        ("bad value", '<span data-from="means">[0.2 0.3]</span>'),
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
