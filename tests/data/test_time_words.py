import pandas as pd
import pytest

from bayes_incremental.data.time_words import time_words


@pytest.mark.parametrize(
    ("time", "name", "words"),
    [
        (52, "weeks since release", "52 weeks since release"),
        (1.0, "Weeks since release", "1 week since release"),
        (52, "week", "week 52"),
        (3, "study visit", "study visit 3"),
        (2.5, "follow-up (years)", "2.5 years"),
        (365, "days_to_death", "365 days"),
        (365, "dtime", "time 365 (dtime)"),
        (4, "holidays", "time 4 (holidays)"),
        ("Wave 3", "wave", "Wave 3"),
        (pd.Timestamp("2020-01-22"), "date", "2020-01-22"),
    ],
)
def test_a_time_reads_as_english(time, name, words):
    assert time_words(time, name) == words
