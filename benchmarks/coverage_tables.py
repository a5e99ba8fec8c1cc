"""The coverage study's records as Markdown tables."""

import pandas as pd

from .common import markdown

METHODS = {
    "posterior": "posterior",
    "corrected_posterior": "corrected",
    "doubly_robust": "doubly robust",
}


def report(records: pd.DataFrame) -> str:
    target, scored = records["target"], records["covered"].notna()
    is_curve = target.str.endswith(("curve", "band"))
    sections = {
        "Averages": target.str.match("CI") & ~is_curve,
        "Projection coefficients": target.isin(["intercept", "slope", "square"]),
        "Curves and bands": is_curve,
        "V-CIDE": target.str.match("V-CIDE")
        & ~(target.str.endswith("1.5") & (records["design"] != "constant_cide")),
    }
    tables = {
        title: _coverage(records[rows & scored]) for title, rows in sections.items() if rows.any()
    }
    tables["Warnings"] = _warnings(records)
    if "rejected" in records:
        tables["Tests that reject, on constant_cide"] = _rates(records, "rejected", "target")
    return "\n".join(f"### {title}\n\n{markdown(t.reset_index())}" for title, t in tables.items())


def _coverage(records: pd.DataFrame) -> pd.DataFrame:
    """Cells are "coverage (bias, width)"."""

    def cell(rows: pd.DataFrame) -> str:
        figures = [f"{float(f'{rows[name].mean():.2g}'):g}" for name in ("error", "width")]
        shown = ", ".join(figure for figure in figures if figure != "nan")
        return f"{rows['covered'].mean():.1%} ({shown})"

    cells = records.groupby(["design", "target", "method"], sort=False).apply(cell)
    wide = cells.unstack().reindex(cells.index.droplevel("method").unique())
    order = [*METHODS.values(), "bias subtracted", "delta method"]
    runs = records.groupby(["design", "target", "method"]).size().groupby(level=[0, 1]).max()
    return wide.assign(runs=runs)[["runs", *(method for method in order if method in wide)]]


def _rates(records: pd.DataFrame, column: str, rows: str) -> pd.DataFrame:
    rates = records.dropna(subset=column).pivot_table(column, rows, "method", sort=False)
    return rates.map("{:.1%}".format)


def _warnings(records: pd.DataFrame) -> pd.DataFrame:
    """How often each fires, and how many of the doubly robust contrast's misses had one."""
    robust = records.query("target == 'CICE(5, 0.2)' and method == 'doubly robust'")
    runs = robust.assign(
        missed=1 - robust["covered"], caught=(1 - robust["covered"]) * robust["warned"]
    ).groupby("design")
    caught, missed = (runs[name].sum().astype(int).astype(str) for name in ("caught", "missed"))
    table = _rates(records, "fired", "design")
    table.insert(0, "runs", runs.size())
    return table.assign(**{"misses warned": caught + " of " + missed})
