"""A label in another script is drawn with a font that has it, or else warned of once."""

import io
import warnings

import pytest
from matplotlib import font_manager, ft2font

import bayes_incremental as bi
from bayes_incremental.effects.axes import Page
from tests.helpers import fit_people, people

UNASSIGNED = "\U0003fff0"  # No font has this letter.


def drawn(label):
    """The plot's axes, and every warning from drawing it."""
    data, engines = people(300)
    fit = fit_people(data.replace({"site": {"Hull": label}}), engines, labels={"y": label})
    with warnings.catch_warnings(record=True, action="always") as caught:
        ax = fit.cice(2, by="site").plot(ax=Page(6))
        ax.figure.savefig(io.BytesIO())
    return ax, [one.message for one in caught]


@pytest.mark.parametrize("label", ["体重", "\U0001d49c"])  # matplotlib's STIX fonts have the last.
def test_an_installed_font_is_found(label):
    paths = [
        *font_manager.findSystemFonts(),
        *(one.fname for one in font_manager.fontManager.ttflist),
    ]
    fonts = (ft2font.FT2Font(path) for path in paths if "LastResort" not in path)
    if not any(font.get_char_index(ord(label[0])) for font in fonts):
        pytest.skip("No font for this script is installed.")
    ax, said = drawn(label)
    assert label in ax.get_xlabel() and not said


def test_without_a_font_there_is_one_warning():
    _, said = drawn(f"a{UNASSIGNED}")
    assert [type(one).code for one in said] == ["missing_font"]


def test_a_report_passes_that_warning_on(tmp_path):
    fit = fit_people(*people(300), ["age"], draws=10, labels={"y": UNASSIGNED})
    with pytest.warns(bi.AnalysisWarning, match="No installed font") as caught:
        fit.report(tmp_path / "report.html", delta=2)
    assert len(caught) == 1
