"""Whole studies, generated from seeds and fitted with real, tiny BART.

`make studies` checks many more. `properties.py` says what must hold of each.
"""

from contextlib import closing
from functools import cache

import pytest

from tests.generated.runner import Worker

SEEDS = range(40)
ONCE_FAILED = [800725, 801467, 801474, 900102, 900399, 910179, 920056]


@pytest.fixture(scope="module")
def verdict():
    with closing(Worker()) as worker:
        yield cache(worker.verdict)


@pytest.mark.parametrize("seed", [*SEEDS, *ONCE_FAILED])
def test_a_study_is_refused_before_sampling_or_else_answers_soundly(seed, verdict):
    if verdict(seed).status == "failed":
        pytest.fail(str(verdict(seed)), pytrace=False)


def test_few_studies_are_refused_and_few_queries_are(verdict):
    found = list(map(verdict, SEEDS))
    assert sum(one.status == "refused" for one in found) < 0.2 * len(found)
    assert sum(len(one.refusals or ()) for one in found) < 0.3 * len(found)
