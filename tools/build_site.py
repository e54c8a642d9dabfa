"""Build the site in _docs, with Quarto if it is installed and else with smalldocs, and write README.md."""

import html
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from urllib.parse import unquote, urlsplit

import nbformat
from nbconvert import MarkdownExporter
from nbdev.serve import proc_nbs

ROOT = Path(__file__).resolve().parents[1]
SITE = ROOT / "_docs"
KATEX_CDN = re.compile(r"https://[\w.]+/npm/(katex@[\d.]+)/dist")


def render(staged: Path) -> None:
    tool = ["quarto"] if shutil.which("quarto") else [str(Path(sys.executable).with_name("smalldocs"))]
    run = subprocess.run([*tool, "render", str(staged)], stderr=subprocess.PIPE, text=True)
    # nbdev names each page without its number; smalldocs keeps the number, and would say so for every page.
    sys.stderr.writelines(line for line in run.stderr.splitlines(keepends=True) if "output-file" not in line)
    run.check_returncode()
    shutil.rmtree(SITE, ignore_errors=True)
    shutil.move(staged / "_docs", SITE)


def bundle_katex() -> None:
    """Serve the maths from the site itself where npm can fetch KaTeX. Otherwise pages load it from its CDN."""
    pages = {page: page.read_text(encoding="utf-8") for page in SITE.rglob("*.html")}
    found = next(filter(None, map(KATEX_CDN.search, pages.values())), None)
    if found is None or not shutil.which("npm"):
        return
    with tempfile.TemporaryDirectory() as folder:
        fetch = ["npm", "install", "--ignore-scripts", "--no-audit", "--prefix", folder, found[1]]
        if subprocess.run(fetch, capture_output=True).returncode:
            print("Could not fetch KaTeX; the pages will load it from its CDN.")
            return
        package = Path(folder) / "node_modules" / "katex"
        shutil.copytree(package / "dist", SITE / "katex")
        shutil.copy(package / "LICENSE", SITE / "katex")
    for page, text in pages.items():
        up = "../" * (len(page.relative_to(SITE).parts) - 1)
        page.write_text(KATEX_CDN.sub(f"{up}katex", text), encoding="utf-8")


def broken_links() -> list[str]:
    """Links within the site whose page, picture or anchor is missing."""
    broken = []
    for page in SITE.rglob("*.html"):
        for link in re.findall(r'<(?:a|img|link|script)\b[^>]*?\b(?:href|src)="([^"]*)"', page.read_text("utf-8")):
            url = urlsplit(html.unescape(link))
            if url.scheme or url.netloc:
                continue
            target = page.parent / unquote(url.path) if url.path else page
            anchor = f'id="{unquote(url.fragment)}"'
            if not target.exists() or (url.fragment and anchor not in target.read_text("utf-8")):
                broken.append(f"{page.relative_to(SITE)}: {link}")
    return broken


def write_readme() -> None:
    """README.md is nbs/index.ipynb without its hidden cells, and with links that work from the top folder."""
    notebook = nbformat.read(ROOT / "nbs" / "index.ipynb", as_version=4)
    notebook.cells = [cell for cell in notebook.cells if not cell.source.startswith("#| hide")]
    notebook.metadata.language_info = {"name": "python"}
    text, _ = MarkdownExporter().from_notebook_node(notebook)
    text = re.sub(r"\n{3,}", "\n\n", re.sub(r"\]\((?!https?:|#)", "](nbs/", text))
    (ROOT / "README.md").write_text(f"<!-- Made from nbs/index.ipynb by `make docs`. -->\n\n{text.strip()}\n", "utf-8")


if __name__ == "__main__":
    render(proc_nbs(n_workers=0, force=True))
    bundle_katex()
    write_readme()
    if problems := broken_links():
        sys.exit("Broken links:\n" + "\n".join(problems))
    print(f"Built {SITE / 'index.html'}. Its search works only when the site is served: run `make serve`.")
