"""The LaTeX report, compiled for real where pdflatex is installed."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from helpers import quiet, survey

from quantreg_nonpar._reporting.report import escape_latex

pytestmark = pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
DATA = survey()
NAMES = [
    "Δh ≥ 5 µg/m³ (°C)",
    "Größe à Łódź ą đ",
    "возраст ребёнка",
    "年齢 😀",
    "a\n\nb\t\x07",
    "[x]^_&%#{}$~\\",
    "long_name" * 9,
]


def compiled(fragment, folder, options=""):
    """TeX's log for a document with no packages."""
    source = f"\\documentclass[{options}]{{article}}\\begin{{document}}\n{fragment}\\end{{document}}\n"
    (folder / "report.tex").write_text(source, "utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", "report.tex"]
    run = subprocess.run(command, cwd=folder, capture_output=True)
    log = (folder / "report.log").read_text("latin-1")
    assert run.returncode == 0, log[-1500:]
    return log


def assert_fits(report, folder, options=""):
    log = compiled(report.as_latex(), folder, options)
    assert "Overfull" not in log and "Missing character" not in log, log[-1500:]


@pytest.mark.parametrize("name", NAMES)
def test_any_name_compiles_and_fits(name, tmp_path):
    data = DATA.rename(columns={"w": name, "y": f"y {name}"}).assign(g=DATA.g + name)
    assert_fits(quiet(data, f"`y {name}` ~ g", var=name, nderivs=0, average=False).summary(), tmp_path)


def test_every_common_character_compiles(tmp_path):
    codes = [*range(0x530), *range(0x1E00, 0x2300), *range(0x3200, 0x3400), *range(0xFB00, 0xFB10), 0xD800, 0xFF05]
    text = "\n\n".join(escape_latex(f"{chr(code)} x{chr(code)} {chr(code)}\u0301") for code in codes)
    assert "Missing character" not in compiled(text, tmp_path)


@pytest.mark.parametrize("options", ["10pt", "12pt", "twocolumn"])
@pytest.mark.parametrize("scale", [1, -1e-12, 1e8])
def test_wide_tables_fit(tmp_path, scale, options):
    when = pd.Timestamp("2024-01-01", tz="Asia/Kolkata") + pd.to_timedelta(DATA.w * 1e6, "s")
    for w in (DATA.w, when):
        assert_fits(quiet(DATA.assign(w=w, y=scale * DATA.y), average=False).summary(), tmp_path, options)


def test_a_long_table_runs_over_pages_and_keeps_its_rows(tmp_path):
    taus = np.arange(10, 91) / 100
    report = quiet(DATA, taus=taus, average=False, at=[2, 5], process="none").summary(taus)
    assert_fits(report, tmp_path)
    assert sum(line.startswith(("$2$ &", "$5$ &")) for line in report.as_latex().splitlines()) == 2 * len(taus)
