"""The built site in headless Chromium: nothing is cut off, and numbers in tables stand apart."""

import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
from test_browser import BROWSER

SITE = Path(__file__).parents[1] / "_docs"
# Only our own server is reached. Routing requests would do that too, but turns off the browser's cache.
OFFLINE = ["--disable-quic", "--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
FAULTS = """() => {
    const all = selector => [...document.querySelectorAll(selector)];
    const text = element => element.textContent.trim().slice(0, 40);
    const cut = all("main pre, main .math.display, main .cell-output, main .sd-table")
        .filter(element => element.scrollWidth > element.clientWidth + 1);
    const tight = all("main td").filter(cell => parseFloat(getComputedStyle(cell).paddingRight) < 4);
    return [
        ...cut.map(element => "cut off: " + text(element)),
        ...tight.slice(0, 1).map(cell => "no padding: " + text(cell)),
        ...all(".katex-error").map(element => "bad maths: " + text(element)),
    ];
}"""


@pytest.fixture
def address():
    if BROWSER is None or not SITE.is_dir():
        pytest.skip("it needs Chromium, and the site from `make docs`")
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=SITE)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


@pytest.mark.slow
def test_every_page_fits_a_laptop(address):
    from playwright.sync_api import sync_playwright

    faults = {}
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=BROWSER, args=OFFLINE)
        page = browser.new_page(viewport={"width": 1400, "height": 900})
        for path in sorted(SITE.rglob("*.html")):
            page.goto(address + path.relative_to(SITE).as_posix())
            faults[path.stem] = page.evaluate(FAULTS)
    assert len(faults) > 50 and {name: found for name, found in faults.items() if found} == {}
