"""Quarto runs this after rendering. It makes the site work offline, and fails on a broken link."""

import html
import os
import re
import shutil
import sys
from pathlib import Path
from urllib.parse import unquote, urlsplit

KATEX_CDN = re.compile(r"https://[\w.]+/npm/katex@[\w.]+/dist")
# Quarto adds these to any page with an HTML output, in case it is a widget. Our pages show none.
WIDGET_SCRIPTS = re.compile(
    r"<script[^>]*(?:require\.min|jquery\.min|embed-amd)\.js[^>]*></script>|<script[^>]*>define\('jquery'.*?</script>"
)
# Python repeats the line that caused a warning, which stands just above it on the page.
REPEATED_LINE = re.compile(r"(?m)((?:^|<code>)NpqrWarning: [^<\n]*)\n  [^<\n]*")
# Jupyter needs a backslash before a bar in a table's code, and Pandoc would show it.
ESCAPED_BAR = re.compile(r"(<code>[^<\n]*)\\\|")


def copy_katex(site: Path) -> bool:
    """Copy KaTeX into the site, if its command is installed, as by conda-forge or npm."""
    if (command := shutil.which("katex")) is None:
        print("KaTeX is not installed, so the pages will load it from the internet.")
        return False
    package = Path(command).resolve().parent
    unused = shutil.ignore_patterns("contrib", "*.ttf", "*.woff", "*.mjs", "katex.js", "katex.css", "*.md")
    shutil.copytree(package / "dist", site / "katex", ignore=unused, dirs_exist_ok=True)
    shutil.copy(package / "LICENSE", site / "katex")
    return True


def tidy_pages(site: Path) -> None:
    has_katex = copy_katex(site)
    for page in site.rglob("*.html"):
        text = WIDGET_SCRIPTS.sub("", page.read_text("utf-8"))
        text = ESCAPED_BAR.sub(r"\1|", REPEATED_LINE.sub(r"\1", text))
        up = "../" * (len(page.relative_to(site).parts) - 1)
        page.write_text(KATEX_CDN.sub(f"{up}katex", text) if has_katex else text, "utf-8")


def broken_links(site: Path) -> list[str]:
    """Links within the site whose page, picture or anchor is missing."""
    broken = []
    for page in site.rglob("*.html"):
        for link in re.findall(r'<(?:a|img|link|script)\b[^>]*?\b(?:href|src)="([^"]*)"', page.read_text("utf-8")):
            url = urlsplit(html.unescape(link))
            if url.scheme or url.netloc:
                continue
            target = page.parent / unquote(url.path) if url.path else page
            anchor = f'id="{unquote(url.fragment)}"'
            if not target.exists() or (url.fragment and anchor not in target.read_text("utf-8")):
                broken.append(f"{page.relative_to(site)}: {link}")
    return broken


if __name__ == "__main__":
    tidy_pages(folder := Path(os.environ["QUARTO_PROJECT_OUTPUT_DIR"]))
    if os.environ.get("QUARTO_PROJECT_RENDER_ALL") and (problems := broken_links(folder)):
        sys.exit("Broken links:\n" + "\n".join(problems))
