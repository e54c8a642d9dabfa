"""The manual keeps up with the package and with the studies' results."""

import ast
import inspect
import json
import re
from pathlib import Path

import pandas as pd
import pytest
from studies.stored import accuracy_ratios, geometric_means, results

import quantreg_nonpar as qn
from quantreg_nonpar._models import warnings as rules
from quantreg_nonpar._reporting.figures import KINDS

ROOT = Path(__file__).parents[1]
NBS, README = ROOT / "nbs", (ROOT / "README.md").read_text("utf-8")


def cells(path, kind):
    every = json.loads((NBS / path).read_text("utf-8"))["cells"]
    return ["".join(cell["source"]) for cell in every if cell["cell_type"] == kind]


def test_the_readme_is_short_and_its_claims_are_the_stored_results():
    real, smooth = results("real").set_index(["set", "call"]).loc["held out"], results("smooth_coverage")
    seconds = results("smooth_speed").query("call == 'curves'").set_index("n").smooth
    designs = pd.DataFrame(results("design_speed")["designs"]).query("design != 'steps (simulated)'")
    faster = designs["R's fit"] / designs.fit
    claims = [
        f"{geometric_means(accuracy_ratios()).smooth['sim']:.2f} times the error",
        f"{real.faulty['default']} of {real['data sets']['default']} held-out",
        f"{real.faulty['numeric controls']} of {real['data sets']['numeric controls']} with several",
        f"{int(100 * smooth.coverage.min())}% or more in all {len(smooth)} settings",
        f"{smooth[smooth.functional == 'curve'].width.median():.2f} times as wide",
        f"{seconds[2000]:.1f} s at 2,000 rows, and {seconds[1_000_000]:.0f} s at a million",
        f"{faster.min():.0f} to {faster.max():.0f} times as fast",
    ]
    assert [claim for claim in claims if claim not in README] == [] and smooth.coverage.median() > 0.97
    assert len(README.split()) < 900


def test_each_public_name_has_a_page_in_the_index():
    names = {*qn.__all__, *(f"datasets.{name}" for name in qn.datasets.__all__)} - {"datasets"}
    names |= {
        f"NpqrResult.{name}" for name, _ in inspect.getmembers(qn.NpqrResult, inspect.isfunction) if name[0] != "_"
    }
    links = re.findall(r"\]\((.+?)\)", (NBS / "api" / "index.md").read_text("utf-8"))
    assert {Path(link).stem for link in links} == names and all((NBS / "api" / link).is_file() for link in links)


def test_the_page_of_plot_shows_each_kind():
    assert set(re.findall(r'\.plot\("(\w+)"', "\n".join(cells("api/NpqrResult.plot.ipynb", "code")))) == set(KINDS)


@pytest.mark.parametrize("folder", ["tutorials", "guides"])
def test_readers_see_no_assertions(folder):
    code = [cell for path in (NBS / folder).glob("*.ipynb") for cell in cells(path, "code")]
    assert code and [cell for cell in code if "assert" in cell and not cell.startswith("#| hide")] == []


def words_in(node):
    """The text in some code, with an ellipsis for each value that is filled in."""
    strings = (own for own in ast.walk(node) if isinstance(own, ast.JoinedStr | ast.Constant))
    parts = (own.values if isinstance(own, ast.JoinedStr) else [own] for own in strings)
    return "\n".join("".join(str(p.value) if isinstance(p, ast.Constant) else "…" for p in own) for own in parts)


def test_the_guide_to_warnings_quotes_each_rule_and_nothing_else():
    rows = re.findall(r"(?m)^\| (?!it says|-)(.+?) \|", "\n".join(cells("guides/warnings.ipynb", "markdown")))
    quoted = [words for row in rows for words in row.split("; ")]
    package = "\n".join(words_in(ast.parse(path.read_text("utf-8"))) for path in Path(qn.__file__).parent.rglob("*.py"))
    assert [words for words in quoted if words not in package] == []

    functions = [node for node in ast.parse(inspect.getsource(rules)).body if isinstance(node, ast.FunctionDef)]
    speak = [own for own in functions if any(isinstance(node, ast.JoinedStr) for node in ast.walk(own))]
    unquoted = {own.name for own in speak if not any(words in words_in(own) for words in quoted)}
    assert unquoted == {"_orderings", "thin_tails", "extrapolated_tails", "corner_at_limit"}  # parts of warnings
