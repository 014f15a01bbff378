import pytest

from hclimits._utils.display import counted, number, percent, probability


@pytest.mark.parametrize(
    ("value", "shown"), [(3, "3"), (3.456, "3.46"), (2.999, "2.99"), (3.001, "3.01"), (0, "0")]
)
def test_a_limit_is_never_rounded_onto_a_whole_count(value, shown):
    assert number(value) == shown


def test_shares_probabilities_and_plurals():
    assert [percent(0.9999), percent(0.95)] == ["99.99 %", "95 %"]
    assert [probability(0.00009), probability(0.0001)] == ["<0.0001", "0.0001"]
    assert [counted(1, "row"), counted(1200, "row")] == ["1 row", "1,200 rows"]
