"""Tables keep their columns for programs, and reach each kind of document with their text whole."""

import pickle
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from markdown_it import MarkdownIt

import bayes_incremental as bi
from bayes_incremental.effects.axes import Page
from tests.helpers import by_method, fit_people, people

LABEL = r"50% of R&D_spend #1 {$x^2$} ~ \input <b>|*a* [1] -- δ ≥ é"
LEVELS = {"Hull": "[a]_1 & b", "Leeds": "*100%*", "York": "<i>y</i> | z"}


@pytest.fixture(scope="module")
def fit():
    data, engines = people(600, effect=lambda x: 0.1 + 0 * x.age, binary=True)
    return fit_people(data.assign(site=data["site"].map(LEVELS)), engines, labels={"site": LABEL})


@pytest.fixture(scope="module")
def effect(fit):
    return fit.cice([0.5, 2], by="site")


class Cells(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.rows, self.tags = [], set()
        self.feed(page)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        if tag == "tr":
            self.rows.append([])
        if tag in ("td", "th"):
            self.rows[-1].append("")

    def handle_data(self, text):
        if text.strip():
            self.rows[-1][-1] += text


def as_read(table, form):
    if form == "html":
        return Cells(table.to_html())
    return Cells(MarkdownIt().enable("table").render(table.to_markdown()))


def test_the_frame_keeps_its_names_and_its_probabilities(effect):
    table = effect.table()
    names = ["delta", "reference", LABEL, "method", "estimate", "std_error", "2.5%", "97.5%"]
    assert list(table) == names
    summary = effect.summary()
    assert table["method"].tolist() == summary["method"].tolist()
    assert (
        abs(table["estimate"].astype(float) - summary["estimate"]) < summary["std_error"] / 10
    ).all()


@pytest.mark.parametrize("form", ["html", "markdown"])
def test_a_parser_reads_back_the_labels_and_the_percentage_points(effect, form):
    page = as_read(effect.table(), form)
    assert page.tags == {"table", "thead", "tbody", "tr", "th", "td"}
    headings, *rows = page.rows
    assert headings[2:5] == [LABEL, "method", "estimate (% points)"]
    summary = effect.summary()
    assert [row[2] for row in rows] == summary["site"].tolist()
    figures = [[row[4], *row[6].split(" to ")] for row in rows]
    figures = np.char.replace(figures, "−", "-").astype(float)
    errors = abs(figures - 100 * summary[["estimate", "lower", "upper"]])
    assert errors.le(10 * summary["std_error"], axis=0).all(axis=None)


def test_html_for_word_needs_no_encoding_and_no_style_sheet(effect, tmp_path):
    effect.table().to_html(tmp_path / "table.html")
    text = (tmp_path / "table.html").read_bytes().decode("ascii")
    assert "border-collapse" in text and "<style" not in text


@pytest.mark.parametrize("packages", ["", r"\usepackage{booktabs}"])
def test_latex_compiles(fit, effect, tmp_path, packages):
    if not shutil.which("pdflatex"):
        pytest.skip("This needs pdflatex on the PATH.")
    tables = [
        effect.table().to_latex(caption="Effects", label="tab:effects"),
        effect.table().set_index([LABEL, "delta"]).to_latex(escape=True),
        effect.table()[[LABEL, "estimate"]].to_latex(index=False),
        fit.table_one().to_latex(),
        fit.importance().table().to_latex(),
        fit.sensitivity(2).robustness_value().to_latex(),
    ]
    source = rf"\documentclass{{article}}{packages}\begin{{document}}"
    (tmp_path / "t.tex").write_text("\n\n".join([source, *tables, r"\end{document}"]), "utf-8")
    command = ["pdflatex", "-halt-on-error", "-no-shell-escape", "t.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, stdin=subprocess.DEVNULL)
    assert done.returncode == 0, done.stdout.decode(errors="replace")[-1500:]


def test_latex_says_once_which_letters_need_another_engine():
    fit = fit_people(*people(300), labels={"site": "病院"})
    with pytest.warns(bi.AnalysisWarning, match="xelatex") as caught:
        assert "病院" in fit.cice(2, by="site").table().to_latex()
    assert len(caught) == 1


def test_the_options_of_pandas_take_the_frames_own_names(effect):
    table = effect.table()
    text = table.to_string(columns=["method", "estimate"], formatters={"method": str.upper})
    assert text.split()[:2] == ["method", "estimate"] and "DOUBLY ROBUST" in text
    assert table.to_string(header=list("abcdefgh")).split()[:8] == list("abcdefgh")


def test_replaced_values_are_never_shown_under_a_unit(effect):
    table = effect.table().assign(estimate=effect.summary()["estimate"])
    assert as_read(table, "html").rows[0][4] == "estimate"


def test_a_slice_and_a_copy_keep_their_words(effect):
    table = pickle.loads(pickle.dumps(effect.table()))
    assert "% points" in repr(table[table["method"] == "doubly_robust"][["estimate"]])
    assert pd.concat([table, table]).shape == (36, 8)


def test_a_notebook_shows_the_row_to_report_in_bold(effect):
    rows = effect._repr_html_().split("<tbody>")[1].split("</tr>")[:-1]
    assert [("bold" in row) for row in rows] == ["corrected posterior" in row for row in rows]
    assert sum("bold" in row for row in rows) == 6


@pytest.mark.parametrize("by", [None, "age"])
@pytest.mark.parametrize("deltas", [np.geomspace(0.2, 5, 17), np.r_[1, np.arange(2, 70) / 7]])
def test_a_long_table_still_shows_current_practice(fit, deltas, by):
    effect = fit.cie(np.unique(deltas.round(6)), by=by)
    lines = repr(effect).splitlines()
    assert len(lines) < 42 and any(line.split()[0] == "1" for line in lines)
    assert f"of {len(effect.table()):,} rows" in repr(effect)


def test_our_own_column_names_are_not_shown(fit):
    sensitivity = fit.sensitivity(2, benchmarks="age")
    results = [
        *(fit.importance(), sensitivity, sensitivity.benchmarks(), sensitivity.robustness_value()),
        *(fit.targeting(2, best="lowest").toc, fit.unit_effects(2), fit.posterior_predictive()),
        *(fit.cice(2, scale="per_treated"), bi.compare({"one": fit})),
    ]
    for result in results:
        table = result.table() if hasattr(result, "table") else result
        assert not [heading for heading in as_read(table, "html").rows[0] if "_" in heading]


def test_a_risk_is_a_percentage_in_a_sentence_and_on_an_axis(fit):
    level, change = fit.cie(1), fit.cice([2, 1])
    value = 100 * by_method(level.summary(), "corrected_posterior")["estimate"].item()
    start = (
        f"Under current practice (δ = 1), the probability of y = 1 is {value:.1f}% (95% interval"
    )
    assert repr(level).startswith(start)
    assert repr(change).startswith(
        "With the odds of a = 1 multiplied by 2, the change from current"
    )
    assert " percentage points (95% interval" in repr(change)
    ax = fit.cie([0.5, 1, 2]).plot(ax=Page(6))
    assert ax.get_ylabel().endswith("(%)") and ax.yaxis.get_major_formatter()(0.275, 0) == "27.5"
