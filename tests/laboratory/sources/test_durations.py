import pytest

from hclimits.laboratory.sources.doses import duration_in_days, duration_in_words


@pytest.mark.parametrize(
    ("text", "days", "words"),
    [
        ("P13W", 91, "13 weeks"),
        ("P1D", 1, "1 day"),
        ("P4W1D", 29, "4 weeks and 1 day"),
        ("p1,5y", 547.5, "1.5 years"),
        ("4-week", 28, "4-week"),
        ("P", None, "P"),
        ("chronic", None, "chronic"),
    ],
)
def test_a_duration_in_days_and_in_words(text, days, words):
    assert (duration_in_days(text), duration_in_words(text)) == (days, words)
