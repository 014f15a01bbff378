"""A percentage beside a count is the count's own, rounded or cut, or the table is refused."""

import pytest

import hclimits as hcl

LAYOUTS = {
    "wide": ("Study,None,Slight\nA,{rest},{cell}\nB,7,3", {}),
    "incidence": ("Finding,A,B\nNo. examined,{size},10\nCyst,{cell},3", {"where": "Finding=Cyst"}),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    ("count", "size", "right", "wrong"),
    [
        (2, 3, "66 67 66.6 66.7 66.67", "65 68 66.5 66.8 66.0 0.67"),
        (1, 3, "33 33.3", "32 34 33.2 33.4"),
        (1, 8, "12 13 12.5", "11 14 12.4 12.6"),
        (9, 50, "18 18.0", "17 19 17.9 18.1"),
    ],
)
def test_a_percentage_is_right_to_its_last_digit(tmp_path, layout, count, size, right, wrong):
    def read(percent):
        text, options = LAYOUTS[layout]
        text = text.format(cell=f"{count} ({percent} %)", rest=size - count, size=size)
        (file := tmp_path / "table.csv").write_text(text)
        try:
            return hcl.read_counts(file, **options).values.tolist()
        except hcl.InputError as error:
            return "does not fit" if "does not fit" in str(error) else error

    expected = {percent: [[size - count, count], [7, 3]] for percent in right.split()}
    expected |= dict.fromkeys(wrong.split(), "does not fit")
    assert {percent: read(percent) for percent in expected} == expected
