import base64
import os
import re
import shutil
from html import unescape

import numpy as np
import pytest
from matplotlib import pyplot as plt

import bayes_incremental as bi
from tests.helpers import QUICK, by_method, fit_people, known_fit, people

AGE, COST, OUTCOME, TITLE = "<b>age</b>", "cost $ in $k", "{{ y }}", "<i>Trial</i> & co"
SECTIONS = [
    *("question", "answer", "methods", "assumptions", "data", "effects", "heterogeneity"),
    *("diagnostics", "predictive", "sensitivity", "references", "record"),
]
BROWSER_FLAGS = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
]


@pytest.fixture(scope="module")
def data():
    data = bi.simulate.paper(400, random_seed=1).data.rename(columns={"x": AGE, "y": OUTCOME})
    return data.assign(**{COST: np.resize(["=1+1", "<u>low</u>", "$a$"], len(data))})


@pytest.fixture(scope="module")
def fit(data):
    engines = {"propensity_model": bi.BART(trees=20), "outcome_model": bi.BART(trees=30)}
    return bi.Model(data, OUTCOME, "a", [AGE, COST], **engines).fit(**QUICK)


def write(fit, folder):
    return fit.report(folder / "report.html", delta=[3, 0.5], by=[AGE, COST], title=TITLE)


@pytest.fixture(scope="module")
def report(fit, tmp_path_factory):
    return write(fit, tmp_path_factory.mktemp("report"))


@pytest.fixture(scope="module")
def browser():
    binary = shutil.which("chromium") or shutil.which("chromium-browser")
    driver = shutil.which("chromedriver")
    if not (binary and driver):
        pytest.skip("This needs chromium and chromedriver on the PATH.")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = binary
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in BROWSER_FLAGS + ["--no-sandbox"] * is_root:
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        yield opened


def section(path, name):
    """One section's words."""
    html = path.read_text(encoding="utf-8").split(f'<h2 id="{name}">')[1].split("<h2")[0]
    return " ".join(unescape(re.sub("<[^>]+>", " ", html)).replace("−", "-").split())


def test_the_table_of_changes_is_the_summary(fit, report):
    table = section(report, "effects").split("doubly robust 0.5")[1].split("Table 4")[0]
    found = np.array(re.findall(r"-?\d+\.?\d*", f"0.5 {table}"), float).reshape(2, 10)
    summary = fit.cice([0.5, 3]).summary()
    np.testing.assert_array_equal(found[:, 0], [0.5, 3])
    expected = summary[["estimate", "lower", "upper"]].to_numpy()
    rounding = (summary["upper"] - summary["lower"]).to_numpy()[:, None] / 40
    assert (abs(found[:, 1:].reshape(6, 3) - expected) <= rounding).all()


@pytest.mark.filterwarnings("ignore:One row moves the estimate")
def test_heterogeneity_leads_with_subgroups_and_ends_with_variances(fit, data, report):
    text = section(report, "heterogeneity")
    places = [
        text.index(word)
        for word in ("Subgroups", "Effect modifiers", f"By {AGE}", "Overall variation")
    ]
    assert places == sorted(places)
    cut, rows, *figures = re.search(
        rf"{AGE} ≤ (\S+) (\d+) rows \S+ \S+ to \S+ (\S+)", text
    ).groups()
    assert int(rows) == (data[AGE] <= float(cut)).sum()
    lowest = fit.cice(3, where=lambda x: x[AGE] <= float(cut), scale="per_treated").summary()
    row = by_method(lowest, "corrected_posterior").iloc[0]
    assert abs(float(figures[0]) - row["estimate"]) <= (row["upper"] - row["lower"]) / 40


@pytest.mark.slow
def test_a_constant_effect_is_not_reported_as_working_differently(tmp_path):
    fit = fit_people(*people(5000), ["age"], draws=20)
    text = section(
        fit.report(tmp_path / "r.html", by={"old": lambda x: x.age > 50}), "heterogeneity"
    )
    assert "no clear sign that the effect of the treatment differs" in text
    assert "old: True" in text and "< 0.001" in text.split("Overall variation")[1]


def test_the_tipping_point_is_that_of_the_sensitivity_analysis(fit, report):
    tips = by_method(fit.sensitivity([0.5, 3]).tipping_points())
    found = re.findall(r"doubly robust (-?\d\S*)", section(report, "sensitivity"))
    np.testing.assert_allclose(np.array(found, float), tips["gamma_estimate"], rtol=5e-3)


def test_the_data_table_is_table_one(fit, report):
    for row in fit.table_one().to_numpy():
        assert " ".join(filter(None, row)) in section(report, "data")


def test_every_reference_is_cited_and_every_citation_has_its_reference(report):
    text = section(report, "methods") + section(report, "sensitivity")
    cited = {int(n) for group in re.findall(r"\[([\d, ]+)\]", text) for n in group.split(",")}
    listed = report.read_text("utf-8").split('id="references"')[1].split("</ol>")[0].count("<li>")
    assert cited == set(range(1, listed + 1))


def test_a_warning_opens_the_page_and_says_nothing_of_its_respondent(tmp_path):
    data, engines = people(400)
    data = data.assign(y=data.y.mask(data.index == 317, 987.654))
    fit = fit_people(
        data.assign(site=data.site.mask(data.index == 5, "Rockall")), engines, draws=20
    )
    with pytest.warns(bi.AnalysisWarning, match="position 317.*987.654"):
        fit.cice(2)
    path = fit.report(tmp_path / "r.html", delta=2, by="site")
    assert "One row moves the estimate" in section(path, "answer")
    assert "One row moves the estimate" in section(path, "effects").split("By each method")[0]
    text = " ".join(section(path, name) for name in SECTIONS if name != "predictive")
    assert not re.search(r"\b317\b|987\.|Rockall", text)
    pictures = re.findall(r"base64,([^\"]+)", path.read_text("utf-8"))
    assert not [one for one in pictures if b"Rockall" in base64.b64decode(one)]


def test_a_section_that_fails_is_left_out_and_only_the_author_is_told_why(tmp_path):
    fit = fit_people(*people(300), ["age"], draws=10)
    with pytest.warns(bi.AnalysisWarning, match="The report leaves out") as caught:
        path = fit.report(tmp_path / "r.html", delta=2, by={"old": lambda x: x.age[:5]})
    reason = str(caught[0].message).partition(". ")[2]
    assert reason and reason not in unescape(path.read_text("utf-8"))
    assert "Subgroups" not in section(path, "heterogeneity")
    assert re.search("could not include .*the plot by old", section(path, "record"))


def test_a_full_fit_fills_every_section(report):
    assert all(section(report, name) for name in SECTIONS)
    assert "could not include" not in section(report, "record")
    assert "Seed 1 " in section(report, "record")
    assert f"numpy {np.__version__}" in section(report, "record")


@pytest.mark.slow
def test_a_loaded_fit_writes_the_same_file_and_opens_no_figure(fit, report, tmp_path):
    figures = plt.get_fignums()
    again = write(bi.load(fit.save(tmp_path / "fit.nc")), tmp_path)
    assert again.read_bytes() == report.read_bytes()
    assert plt.get_fignums() == figures


@pytest.mark.parametrize("width", [1280, 360])
def test_a_browser_shows_the_page_whole_with_names_as_typed(browser, report, width):
    screen = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": width < 500}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
    browser.get(report.as_uri())

    def ask(expression):
        return browser.execute_script(f"return {expression}")

    assert browser.title == TITLE
    text = ask("document.body.innerText")
    assert all(name in text for name in (AGE, COST, OUTCOME, TITLE, "=1+1", "<u>low</u>"))
    assert ask("document.querySelectorAll('b, i, u, script').length") == 0
    assert ask("[...document.querySelectorAll('h2')].map(h => h.id)") == SECTIONS
    assert ask("document.documentElement.scrollWidth") <= width
    pictures = ask("[...document.images].map(i => [i.naturalWidth, i.width, i.currentSrc])")
    assert len(pictures) == 8
    for natural, shown, source in pictures:
        assert source.startswith("data:")
        assert 0.8 * natural < shown < 1.2 * natural  # Loaded, and its text is at a legible size.
    assert ask("performance.getEntriesByType('resource').length") == 0


@pytest.mark.slow
def test_a_scikit_learn_fit_has_only_the_sections_that_it_can_give(tmp_path):
    from sklearn.linear_model import LinearRegression, LogisticRegression

    engines = {"propensity_model": LogisticRegression(), "outcome_model": LinearRegression()}
    fit = bi.simulate.paper(300, random_seed=1).model(**engines).fit(**QUICK)
    path = fit.report(tmp_path / "report.html", delta=1)
    text = path.read_text("utf-8")
    assert "posterior" not in section(path, "effects") + section(path, "methods")
    assert "LogisticRegression()" in section(path, "methods")
    assert "#predictive" not in text and 'id="predictive"' not in text


@pytest.mark.slow
def test_clusters_weights_and_gaps_are_stated_for_a_binary_outcome(tmp_path):
    study = bi.simulate.binary(600, random_seed=1)
    rows = np.arange(600)
    data = study.data.assign(site=rows // 10, w=1 + rows % 3, x4=study.data["x4"].where(rows > 5))
    fit = known_fit(study, data, cluster="site", weights="w")
    path = fit.report(tmp_path / "report.html", by="x4")
    assert "Independent clusters" in section(path, "assumptions")
    assert "Survey weights" in section(path, "assumptions")
    assert re.search(r"x4, mean .*? 1\.0% ", section(path, "data"))
    assert "leave out 6 rows without a value" in section(path, "heterogeneity")
    assert "y: share (%)" in section(path, "predictive")


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("absent/report.html", {}, "folder that exists"),
        ("report.html", {"by": "height"}, "not a covariate"),
        ("report.html", {"delta": -1}, "positive"),
    ],
)
def test_a_bad_request_writes_nothing(fit, tmp_path, name, options, message):
    with pytest.raises(bi.DataError, match=message):
        fit.report(tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


def test_a_subgroup_too_small_for_an_interval_is_left_out(tmp_path):
    data, engines = people(400)
    data = data.assign(site=data.site.mask(data.index < 8, "Fair Isle"))
    fit = fit_people(data, engines, draws=20)
    text = section(fit.report(tmp_path / "r.html", delta=2, by="site"), "heterogeneity")
    subgroups = text.split("Effect modifiers")[0]
    assert "Subgroups of fewer than 20 rows are left out" in subgroups
    assert "Fair Isle" not in subgroups and "Warning" not in subgroups
