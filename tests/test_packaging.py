"""The README's example, from a wheel in a clean venv outside the checkout. A git URL gives the same wheel."""

import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import quantreg_nonpar as qn

ROOT = Path(__file__).parents[1]
ENV = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"} | {"MPLBACKEND": "Agg"}
SOURCES = ["pyproject.toml", "setup.py", "settings.ini", "MANIFEST.in", "README.md", "LICENSE"]


def run(*command, cwd):
    done = subprocess.run([str(part) for part in command], cwd=cwd, env=ENV, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def wheel_from_sdist(source):
    run(sys.executable, "-m", "build", cwd=source)  # the sdist first, then the wheel from it
    (wheel,) = (source / "dist").glob("*.whl")
    assert "quantreg_nonpar/py.typed" in zipfile.ZipFile(wheel).namelist()
    return wheel


def git_url(source):
    if not shutil.which("git"):
        pytest.skip("git is not installed")
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"]
    for step in (["init"], ["add", "."], [*identity, "commit", "-m", "Test"]):
        run("git", *step, cwd=source)
    return f"git+{source.as_uri()}"


@pytest.fixture
def source(tmp_path):
    source = tmp_path / "source"
    shutil.copytree(ROOT / "quantreg_nonpar", source / "quantreg_nonpar", ignore=shutil.ignore_patterns("__pycache__"))
    for name in SOURCES:
        shutil.copy(ROOT / name, source)
    return source


def test_a_git_url_gives_the_same_files_and_requirements_as_the_wheel(source, tmp_path):
    def members(wheel):
        with zipfile.ZipFile(wheel) as archive:
            return {name: archive.read(name) for name in archive.namelist() if not name.endswith("/RECORD")}

    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--no-cache-dir", git_url(source), cwd=tmp_path)
    assert members(*tmp_path.glob("*.whl")) == members(wheel_from_sdist(source))


@pytest.mark.slow
def test_the_readme_example_runs_from_an_install(source, tmp_path):
    python, wheel = tmp_path / "venv" / "bin" / "python", wheel_from_sdist(source)
    run(sys.executable, "-m", "venv", "--without-pip", "venv", cwd=tmp_path)
    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-compile", wheel, cwd=tmp_path)

    example = "\n".join(re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL))
    check = "\nimport importlib.util as u\nassert not u.find_spec('nbdev') and not u.find_spec('fastcore')"
    assert "95% uniform band" in run(python, "-c", example + check, cwd=tmp_path)
    shutil.rmtree(tmp_path / "venv")


def test_the_public_names():
    assert all(getattr(qn, name).__doc__ for name in qn.__all__)
    modules = {path.stem for path in Path(qn.__file__).parent.glob("*.py")}
    assert {name for name in modules if not name.startswith("_")} == {"datasets"}
