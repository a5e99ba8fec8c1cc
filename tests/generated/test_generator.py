"""The generator reaches every shape, and its data have the shapes that it names."""

from dataclasses import replace

import pandas as pd
import pytest

from tests.generated import queries
from tests.generated.recipes import ONE_TIME, OVER_TIME, Recipe, choices
from tests.generated.studies import Study

PLAIN = Recipe(
    seed=0,
    design="repeated outcome",
    units=400,
    periods=3,
    covariates="normal",
    treatment="confounded",
    outcome="normal",
)
SURVIVAL = {"design": "survival", "events": "common", "outcome": None}


@pytest.fixture(scope="module")
def recipes():
    return list(map(Recipe.of, range(2000)))


@pytest.mark.parametrize("design", [*ONE_TIME, *OVER_TIME])
def test_every_design_meets_every_option_that_applies_to_it(design, recipes):
    own = [recipe for recipe in recipes if recipe.design == design]
    for name, rule in list(choices().items())[1:]:
        if any(rule["when"](recipe) for recipe in own):
            assert {getattr(recipe, name) for recipe in own} >= set(rule["options"]), name
    asked = {name for recipe in own for name in queries.chosen(recipe)}
    assert asked == {name for name, query in queries.QUERIES.items() if query.when(own[0])}


def test_a_seed_gives_the_same_study_and_its_recipe_prints_as_code():
    recipe = Recipe.of(12)
    assert eval(str(recipe)) == recipe != Recipe.of(13)
    pd.testing.assert_frame_equal(Study(recipe).rows, Study(Recipe.of(12)).rows)


def values_within(rows, keys, column):
    return rows.groupby(keys)[column].nunique().max()


SHAPES = [
    ({"covariates": "discrete"}, lambda rows: rows[["x", "l"]].nunique().max() == 3),
    ({"covariates": "text"}, lambda rows: "<25" in set(rows.x)),
    ({"covariates": "tied"}, lambda rows: (rows.x == 0).mean() > 0.4),
    ({"covariates": "skewed"}, lambda rows: rows.x.skew() > 5),
    ({"covariate_unit": 1e-6}, lambda rows: rows.x.abs().max() < 1e-5),
    ({"outcome_unit": 1e9}, lambda rows: rows.y.std() > 1e9),
    (
        {"outcome": "noiseless", "covariates": "discrete"},
        lambda rows: values_within(rows, ["x", "l", "sex", "a"], "y") == 1,
    ),
    ({"outcome": "constant in one arm"}, lambda rows: rows.y[rows.a == 0].nunique() == 1),
    ({"outcome": "heavy-tailed"}, lambda rows: rows.y.kurt() > 20),
    ({"outcome": "rare"}, lambda rows: 0 < rows.y.mean() < 0.08),
    (
        {"treatment": "by rule", "covariates": "discrete"},
        lambda rows: values_within(rows, ["x", "l"], "a") == 1,
    ),
    ({"treatment": "once"}, lambda rows: set(rows.t[rows.a == 1]) == {1}),
    ({"treatment": "for good"}, lambda rows: rows.groupby("id").a.diff().min() == 0),
    ({"treatment": "by cluster"}, lambda rows: values_within(rows, ["site", "t"], "a") == 1),
    ({"no_treated_in": "a group"}, lambda rows: rows.groupby("group").a.max().min() == 0),
    ({"no_treated_in": "the first period"}, lambda rows: set(rows.t[rows.a == 1]) == {2, 3}),
    (SURVIVAL | {"no_events_in": "a group"}, lambda rows: rows.groupby("group").y.max().min() == 0),
    (SURVIVAL | {"no_events_in": "the last period"}, lambda r: set(r.t[r.y == 1]) == {1, 2}),
    (SURVIVAL | {"carried_forward": True}, lambda rows: rows.groupby("id").y.sum().max() == 3),
    ({"last_visit": True}, lambda rows: set(rows.t[rows.a.isna()]) == {3}),
    ({"attrition": "light"}, lambda rows: rows.y.hasnans and len(rows) < 1200),
    ({"gaps": "lost"}, lambda rows: rows.groupby("id").t.diff().max() == 2),
    ({"blank_covariate": "all"}, lambda rows: rows[["x", "l", "sex", "group"]].isna().any().all()),
    ({"blank_role": "a"}, lambda rows: rows.a.hasnans),
]


@pytest.mark.parametrize(("shape", "holds"), SHAPES, ids=[str(shape) for shape, _ in SHAPES])
def test_the_data_have_a_shape_only_if_it_is_asked_for(shape, holds):
    assert holds(Study(replace(PLAIN, **shape)).rows)
    name = list(shape)[-1] if "design" in shape else next(iter(shape))
    assert not holds(Study(replace(PLAIN, **shape | {name: getattr(PLAIN, name)})).rows)
