"""The explorer in headless Chromium, served by voila on loopback."""

import os
import re
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import nbformat
import pytest
from playwright.sync_api import expect, sync_playwright

BROWSER = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
TUTORIAL = Path(__file__).parents[1] / "nbs" / "tutorials" / "explorer.ipynb"
APP = """
import quantreg_nonpar as qn
data = qn.datasets.simulate_growth(4000, rng=0).rename(columns={"mother_bmi": "bmi <mother>"})
qn.explore(data, "height ~ sex + wealth", var="age")
"""


@pytest.fixture
def address(request, tmp_path):
    if BROWSER is None:
        pytest.skip("no Chromium is installed")
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(APP)])
    notebook.metadata.kernelspec = {"name": "python3", "display_name": "Python 3", "language": "python"}
    nbformat.write(notebook, tmp_path / "app.ipynb")
    path = getattr(request, "param", tmp_path / "app.ipynb")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    command = [
        sys.executable,
        "-m",
        "voila",
        path.name,
        "--no-browser",
        f"--port={port}",
        "--Voila.ip=127.0.0.1",
    ]
    with (
        open(tmp_path / "voila.log", "w") as log,
        subprocess.Popen(command, cwd=path.parent, stderr=log) as server,
    ):
        try:
            for _ in range(600):
                if "running at" in (tmp_path / "voila.log").read_text():
                    break
                time.sleep(0.1)
            yield f"http://127.0.0.1:{port}/"
        finally:
            server.terminate()


@pytest.fixture
def page(address):
    expect.set_options(timeout=120_000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=BROWSER, args=["--disable-quic"])
        page = browser.new_page(viewport={"width": 1130, "height": 2400})
        page.route(lambda url: url.startswith("http") and not url.startswith(address), lambda route: route.abort())
        page.goto(address, timeout=120_000)
        yield page
        browser.close()


def test_clicks_change_the_plot_the_report_and_the_call(page):
    body, picture, call = page.locator("body"), page.locator("img.widget-image").first, page.locator("textarea")

    def control(name):
        return (
            page.locator(".widget-inline-hbox", has=page.get_by_text(name, exact=True)).locator("select, input").first
        )

    expect(body).to_contain_text("95% pointwise band")
    expect(call).to_have_value("qn.curves(\n  'height ~ sex + wealth',\n  data,\n  var='age',\n  rng=0,\n)")
    before = picture.get_attribute("src")
    control("Uniform band").check()
    expect(body).to_contain_text("95% uniform band")
    expect(picture).not_to_have_attribute("src", before)
    expect(call).to_have_value(re.compile("uniform=True"))

    control("Controls").select_option(label="`bmi <mother>`")
    page.get_by_role("button", name="sex ×").click()
    expect(page.get_by_role("button")).to_have_text(["wealth ×", "`bmi <mother>` ×"])
    expect(call).to_have_value(re.compile("height ~ wealth \\+ `bmi <mother>`"))
    control("Link").select_option("log")
    expect(body).to_contain_text("log(height)")
    control("Check the fit").check()
    expect(page.get_by_role("status")).to_contain_text("The curves pass the check")
    expect(page.locator("img.widget-image").last).to_be_visible()
    control("Check the fit").uncheck()
    expect(page.get_by_role("status")).to_be_hidden()

    control("Taus").fill("50")
    control("Taus").press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("strictly between 0 and 1")
    control("Taus").fill("0.1, 0.5, 0.9")
    control("Taus").press("Enter")
    control("Derivative").select_option("1: slope")
    control("Average").check()
    expect(body).to_contain_text("Average slope of height in age")
    control("Average").uncheck()
    expect(body).to_contain_text("Slope of height in age")

    control("Basis").select_option("B-spline")
    expect(body).to_contain_text("on 5 intervals;")
    page.locator(".noUi-handle").press("ArrowRight")
    expect(body).to_contain_text("on 6 intervals;")
    control("Basis").select_option("automatic")
    control("Derivative").select_option("0: quantile")
    control("Groups").select_option("sex")
    control("Shape").select_option("increasing")
    control("Plot").select_option("chart")
    expect(call).to_have_value(re.compile(r"shape=\['increasing'\].*by='sex'.*plot\('chart'\)", re.DOTALL))
    expect(body).to_contain_text(f"on {page.locator('.widget-readout').inner_text()} interval")

    control("Groups").select_option("none")
    control("Smooth").uncheck()
    expect(control("Shape")).to_be_disabled()
    control("Derivative").select_option("1: slope")
    expect(control("Rearrange")).to_be_disabled()
    control("Basis").select_option("indicator")
    expect(page.get_by_role("progressbar").or_(page.locator(".progress"))).to_be_visible()
    expect(body).to_contain_text("indicators for 60 values")
    expect(control("Derivative")).to_be_disabled()
    expect(control("Rearrange")).to_be_enabled()


@pytest.mark.slow
@pytest.mark.parametrize("address", [TUTORIAL], indirect=True, ids=["tutorial"])
def test_the_tutorial_runs_as_an_app(page):
    expect(page.get_by_role("button")).to_have_text(["education ×", "gender ×"])
    page.get_by_label("Check the fit").check()
    expect(page.get_by_role("status")).to_contain_text("The curves")
    expect(calibration := page.locator("img.widget-image").last).to_be_visible()
    if target := os.environ.get("EXPLORER_SCREENSHOT"):
        app, last = page.locator(".widget-hbox").first.bounding_box(), calibration.bounding_box()
        page.screenshot(path=target, clip=app | {"height": last["y"] + last["height"] - app["y"]})
