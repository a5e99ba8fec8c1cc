"""Real fits, with weights, clusters and lost outcomes together. `benchmarks.benefit` has rates."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import bayes_incremental as bi
from tests.helpers import QUICK, small_trees

HIGH = {"high": lambda x: x.x0 > 0}


@pytest.fixture(scope="module")
def study():
    return bi.simulate.survey_dropout(3000, 0)


@pytest.fixture(scope="module")
def fit(study):
    return study.model(**small_trees(30)).fit(**QUICK | {"draws": 100, "tune": 200, "folds": 5})


def is_near(effect, truth):
    table = effect.summary()
    errors = table["estimate"] - np.repeat(truth, len(table) // np.size(truth))
    return (abs(errors) <= 3 * table["std_error"]).all()


def test_the_answers_meet_the_truth(fit, study):
    halves = [bi.Policy(lambda x, s=s: np.where(s * x.x0 > 0, 2, 1), str(s)) for s in (-1, 1)]
    moved = study.truth("treated_share", halves) - study.truth("treated_share", 1)
    true = study.truth("cice", halves) / moved
    effect = fit.cice(2, by=HIGH, scale="per_treated")
    assert is_near(effect, true) and is_near(effect.differences(), true - true[0])
    assert (effect.test()["p_value"] < 0.05).all()
    assert fit.importance().summary()["covariate"][0] == "x0"
    best = fit.best_policy([0.5, 1, 2], best="highest")
    assert is_near(best.value, study.truth("cice", best.policy))
    assert abs(study.truth("treated_share", fit.delta_for(0.7)).item() - 0.7) < 0.05


@pytest.mark.slow
def test_a_loaded_fit_gives_the_same(fit, tmp_path):
    loaded = bi.load(fit.save(tmp_path / "fit.nc"))
    for ask in (
        lambda f: f.cice(2, by=HIGH, scale="per_treated").differences().summary(),
        lambda f: f.importance().summary("posterior"),
        lambda f: f.unit_effects(2).summary(),
        lambda f: f.targeting(2, best="highest").summary(),
        lambda f: f.best_policy([0.5, 2], best="highest", max_share=0.5).summary(),
    ):
        pd.testing.assert_frame_equal(ask(loaded), ask(fit))


@pytest.mark.filterwarnings("ignore:In . of 4 results")
def test_the_plots_show_the_tables(fit):
    drivers, units = fit.importance(), fit.unit_effects(2)
    works, moves = drivers.plot(top=2)
    assert [t.get_text() for t in works.get_yticklabels()] == list(
        drivers.summary()["covariate"][:2]
    )
    assert "move" in moves.get_title()
    heights, edges, _ = units.plot().patches[1].get_data()
    assert heights.sum() == pytest.approx(1, abs=0.02)
    mean = np.average(units.rows["estimate"], weights=fit._design.study.weights)
    assert heights @ (edges[1:] + edges[:-1]) / 2 == pytest.approx(mean, rel=0.05)
    ratio = fit.cice([0.5, 2], by=HIGH, scale="ratio", where=lambda x: x.x2 > 1)
    assert any(list(line.get_xdata()) == [1, 1] for line in ratio.plot("forest")[0].lines)
    pyplot.close("all")
