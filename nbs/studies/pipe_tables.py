"""Tables for the studies' pages."""

import pandas as pd


def markdown_table(frame: pd.DataFrame, formats: dict[str, str] | None = None) -> str:
    """A data frame as a pipe table, with a format string for some columns."""
    styles = [(formats or {}).get(name, "{}") for name in frame.columns]
    cells = [
        ["" if value != value else style.format(value) for value, style in zip(row, styles)]
        for row in frame.itertuples(index=False)
    ]
    return "\n".join(f"| {' | '.join(row)} |" for row in [list(frame.columns), ["---"] * len(styles), *cells])
