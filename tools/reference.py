"""Write the reference in nbs/api from the docstrings: a grouped index, and a page for each public name."""

import inspect
import json
import re
from operator import attrgetter
from pathlib import Path
from typing import Any

import quantreg_nonpar as qn

FOLDER = Path(__file__).resolve().parents[1] / "nbs" / "api"
MADE = "<!-- Made from the docstrings by `make pages`. -->"
PICTURED = "NpqrResult.plot"  # its page is a notebook, whose first two cells are written here

# Each group's names, where a leading dot stands for NpqrResult, and the guide to read with them.
GROUPS = {
    "Fit": ("curves npqr", "choosing"),
    "Read a result": ("NpqrResult .summary .to_frame .plot compare", "effects"),
    "Ask more of it": (".update .difference .quantile_gap .coefficient_bands", "effects"),
    "Test": (".test", "tests"),
    "Check the fit": (".check", "checking"),
    "Predict and score": (".predict .predict_bands .centile .zscore", None),
    "Save and load": (".save load", "files"),
    "Bases": ("BSplineBasis PolynomialBasis FourierBasis IndicatorBasis", "choosing"),
    "Surveys": ("Replicates", "surveys"),
    "Warnings": ("NpqrWarning", "warnings"),
    "Widgets and scikit-learn": ("explore QuantileSplineRegressor", None),
    "On arrays": ("fit_quantiles rearrange", None),
    "Data sets": ("datasets.engel datasets.india datasets.nhanes datasets.simulate_growth", None),
}
NAMES = {group: re.sub(r"(?<!\w)\.", "NpqrResult.", names).split() for group, (names, _) in GROUPS.items()}
EVERY = [name for names in NAMES.values() for name in names]


def link(name: str, words: str | None = None) -> str:
    return f"[`{words or name}`]({name}.{'ipynb' if name == PICTURED else 'md'})"


def linked(text: str, own: str) -> str:
    """Link the names of other pages, but for those that may mean an argument, or a method of the check."""
    unsure = {own, "load", "rearrange", *["NpqrResult.to_frame"] * (own == "NpqrResult.check")}
    known = {name.removeprefix("NpqrResult."): name for name in EVERY} | {name: name for name in EVERY}
    known = {words: name for words, name in known.items() if name not in unsure}
    return re.sub(r"`([\w.]+)(\(\))?`", lambda m: link(known[m[1]], m[0][1:-1]) if m[1] in known else m[0], text)


def with_literals(text: str) -> str:
    """Set quoted values as code, which keeps their quotes straight. Titles of articles stay as they are."""
    return re.sub(r'(?s)```.*?```|`[^`]*`|("[\w.]+")|"[^"]*"', lambda m: f"`{m[1]}`" if m[1] else m[0], text)


def signature(call: str, item: Any) -> str:
    parameters = [p.replace(annotation=p.empty) for p in inspect.signature(item).parameters.values()]
    text = inspect.Signature([p for p in parameters if p.name != "self"])
    lines = re.sub(r", (?=[\w*]+(?:[=,]|$))(?!\d)", ",\n    ", str(text)[1:-1])
    return f"```python\n{call}{text}\n```" if len(str(text)) < 80 else f"```python\n{call}(\n    {lines},\n)\n```"


def entries(body: str) -> str:
    """A numpydoc list of parameters."""
    lines = []
    for head, *rest in (entry.split("\n") for entry in re.split(r"\n(?=\S)", body)):
        name, _, kind = head.partition(" : ")
        kind = kind and f" ({re.sub('[{}]', '', kind)})"
        lines.append(f"- **{name.replace('*', '&ast;')}**{kind}: {' '.join(map(str.strip, rest))}")
    return "\n".join(lines)


def prose(item: Any) -> str:
    """A numpydoc docstring as Markdown, after its first paragraph."""
    start, *sections = re.split(r"\n\n(\w+)\n-+\n", inspect.getdoc(item) or "")
    parts = start.split("\n\n")[1:]
    for heading, body in zip(sections[::2], sections[1::2]):
        if heading == "Parameters":
            body = entries(body)
        elif heading == "Returns":
            body = re.sub(r"\n +", " ", body.replace("\n    ", ": ", 1)).replace("NpqrResult", "An `NpqrResult`.")
        parts += [f"## {heading}", re.sub(r"(?s)>>>.*", lambda code: f"```python\n{code[0]}\n```", body)]
    return "\n\n".join(parts)


def summary(item: Any) -> str:
    return " ".join((inspect.getdoc(item) or "").split("\n\n")[0].split())


def table(heading: str, rows: dict[str, Any]) -> str:
    lines = (f"| {name} | {summary(item)} |" for name, item in rows.items())
    return "\n".join([f"| {heading} | what it is |", "| --- | ------- |", *lines])


def members(name: str) -> list[str]:
    """The sections that a class has beyond its docstring."""
    if name == "NpqrResult":
        own = {n: m for cls in qn.NpqrResult.__mro__ for n, m in vars(cls).items() if not n.startswith("_")}
        rows = (f"- **{n}**: {' '.join(m.__doc__.split())}" for n, m in own.items() if isinstance(m, property))
        methods = {f"`{n}`": m for n, m in own.items() if inspect.isfunction(m)}
        return ["## Attributes", "\n".join(rows), "## Methods", table("method", methods)]
    if name == "QuantileSplineRegressor":
        methods = {n: getattr(qn.QuantileSplineRegressor, n) for n in ("fit", "predict", "score")}
        return [f"## {n}\n\n{signature(f'model.{n}', m)}\n\n{summary(m)}" for n, m in methods.items()]
    return []


def body(name: str, guide: str | None) -> str:
    item, is_method = attrgetter(name)(qn), name.startswith("NpqrResult.")
    call = name.replace("NpqrResult", "result") if is_method else f"qn.{name}"
    shown = "" if name in ("NpqrResult", "NpqrWarning") else signature(call, item)  # nobody calls these two
    parts = [summary(item), shown, prose(item), *members(name)]
    if is_method and name != PICTURED:
        parts.append("The example goes on from that of `NpqrResult`.")
    text = with_literals("\n\n".join(filter(None, parts)))
    text = text if name == "QuantileSplineRegressor" else linked(text, name)  # whose `predict` is its own
    return f"{text}\n\nSee also {f'[the guide](../guides/{guide}.ipynb), and ' * bool(guide)}[the index](index.md)."


def write(name: str, title: str, text: str) -> None:
    if name != PICTURED:
        (FOLDER / f"{name}.md").write_text(f'---\ntitle: "{title}"\n---\n\n{MADE}\n\n{text}\n', "utf-8")
        return
    path = FOLDER / f"{name}.ipynb"
    notebook = json.loads(path.read_text("utf-8"))
    for cell, source in zip(notebook["cells"], [f"# {title}", f"{MADE}\n\n{text}"]):
        cell["source"] = source.splitlines(keepends=True)
    path.write_text(json.dumps(notebook, indent=1, sort_keys=True, ensure_ascii=False) + "\n", "utf-8")


def main() -> None:
    for page in FOLDER.glob("*.md"):
        page.unlink()
    index = ["Every public name, after `import quantreg_nonpar as qn`. Modules that start with `_` are private."]
    for group, names in NAMES.items():
        index += [f"## {group}", table("name", {link(name): attrgetter(name)(qn) for name in names})]
        for name in names:
            write(name, name, body(name, GROUPS[group][1]))
    write("index", "Reference", "\n\n".join(index))


if __name__ == "__main__":
    main()
