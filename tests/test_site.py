"""The built site in headless Chromium, with no internet: maths renders, no script fails, and nothing is cut off."""

import re
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright
from test_browser import BROWSER

SITE = Path(__file__).parents[1] / "_docs"
# Only our own server is reached. Routing requests would do that too, but turns off the browser's cache.
OFFLINE = ["--disable-quic", "--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
FAULTS = """() => {
    const all = selector => [...document.querySelectorAll(selector)];
    const text = element => element.textContent.trim().slice(0, 40);
    const cut = all("main pre, main .math.display, main .cell-output, main")
        .filter(element => element.scrollWidth > element.clientWidth + 1);
    const tight = all("main td").filter(cell => parseFloat(getComputedStyle(cell).paddingRight) < 4);
    return [
        ...cut.map(element => "cut off: " + text(element)),
        ...tight.slice(0, 1).map(cell => "no padding: " + text(cell)),
        ...all(".math").filter(own => !own.querySelector(".katex")).map(own => "raw TeX: " + text(own)),
        ...all(".katex-error").map(element => "bad maths: " + text(element)),
    ];
}"""
ONE_OF_EACH = ["index", "tutorials/wages", "guides/skewed", "api/curves", "studies/coverage", "book/overview"]

pytestmark = pytest.mark.skipif(not SITE.is_dir(), reason="it needs the site from `make docs`")


@pytest.fixture(scope="module")
def page():
    if BROWSER is None:
        pytest.skip("no Chromium is installed")
    handler = partial(SimpleHTTPRequestHandler, directory=SITE)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server, sync_playwright() as playwright:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        browser = playwright.chromium.launch(executable_path=BROWSER, args=OFFLINE)
        yield browser.new_page(
            viewport={"width": 1400, "height": 900}, base_url=f"http://127.0.0.1:{server.server_port}"
        )
        server.shutdown()


def faults_of(page, names):
    found = []
    page.on("pageerror", on_error := lambda error: found.append(f"{page.url}: {error}"))
    page.on("requestfailed", on_failure := lambda request: found.append(f"{page.url}: no {request.url}"))
    for name in names:
        assert page.goto(f"/{name}.html").ok
        page.evaluate("document.fonts.ready")
        found += [f"{name}: {fault}" for fault in page.evaluate(FAULTS)]
    page.remove_listener("pageerror", on_error)
    page.remove_listener("requestfailed", on_failure)
    return found


def test_no_page_loads_anything_from_the_internet():
    loads = re.compile(r'<(?:script|link|img)\b[^>]*\b(?:src|href)="((?:https?:)?//[^"]*)"')
    assert {url for path in SITE.rglob("*.html") for url in loads.findall(path.read_text("utf-8"))} == set()


def test_a_page_of_each_kind_works_and_maths_renders(page):
    assert faults_of(page, ONE_OF_EACH) == []
    assert page.locator(".math.display .katex").count() >= 4 and page.evaluate("document.fonts.check('1em KaTeX_Math')")


@pytest.mark.slow
def test_every_page_works_and_fits_a_laptop(page):
    names = [path.relative_to(SITE).as_posix().removesuffix(".html") for path in sorted(SITE.rglob("*.html"))]
    assert len(names) > 100 and faults_of(page, names) == []


def test_the_reference_has_contents(page):
    page.goto("/api/index.html")
    assert {"Fit", "Bases", "Data sets"} <= set(page.locator("#TOC a").all_inner_texts())


@pytest.mark.parametrize(
    ("words", "guide"),
    [("fixed effects", "fixed_effects"), ("marginal effect", "effects"), ("confidence interval", "effects")],
)
def test_a_search_finds_the_guide(page, words, guide):
    page.goto("/index.html")
    page.locator("#quarto-search button").click()
    page.locator(".aa-Input").fill(words)
    page.locator(f'.aa-Panel a[href*="guides/{guide}.html"]').first.wait_for()
