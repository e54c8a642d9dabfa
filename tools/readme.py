"""Write README.md: nbs/index.ipynb without its hidden cells, and with links that work from the top folder."""

import re
from pathlib import Path

import nbformat

ROOT = Path(__file__).resolve().parents[1]

cells = nbformat.read(ROOT / "nbs" / "index.ipynb", as_version=4).cells
text = "\n\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
text = re.sub(r"\]\((?!https?:|#)", "](nbs/", text)
(ROOT / "README.md").write_text(f"<!-- Made from nbs/index.ipynb by `make pages`. -->\n\n{text}\n", "utf-8")
