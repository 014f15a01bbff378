import csv
import io
import json

import pytest
from support import EXAMPLE

import hclimits as hcl

QUICK = f"limits {EXAMPLE} --method normal-pointwise"
PLAIN = "limits example.csv --where Group=Historical"


def test_limits_are_the_librarys_at_a_fixed_seed(cli):
    ran = cli(f"limits {EXAMPLE} --format json")
    (result,) = ran.json["results"]
    expected = hcl.control_limits(hcl.example_history(), rng=1)
    assert [row["upper"] for row in result["limits"]] == expected.upper.tolist()
    assert result["prior_parameters"] == {"scale": 5, "dirichlet": 1}
    assert (ran.status, ran.err, ran.json["errors"], result["by"], result["within"]) == (
        0,
        "",
        [],
        {},
        True,
    )


def test_without_a_current_group_there_is_no_verdict(cli):
    (result,) = cli(f"{PLAIN} --method bootstrap-rank --format json").json["results"]
    assert result["prior"] is result["within"] is result["limits"][0]["observed"] is None


def test_results_go_to_standard_output_and_warnings_to_standard_error(cli):
    ran = cli(QUICK)
    assert "ABOVE" in ran.out
    assert "Used 10 rows of example.csv" in " ".join(ran.out.split())
    assert "too narrow" in ran.err
    assert "Warning" not in ran.out
    assert (ran.status, cli(f"{QUICK} --fail-outside").status) == (0, 1)


def test_all_methods(cli):
    rows = list(csv.DictReader(io.StringIO(cli(f"limits {EXAMPLE} --method all --format csv").out)))
    assert len({(row["method"], row["prior"]) for row in rows}) == 14
    assert {row["rows_used"] for row in rows} == {"10"}


def test_counts_without_names_need_an_order_that_the_user_gave(cli, folder):
    (folder / "c.csv").write_text("Slight,None\n1,9\n3,7")
    line = "limits c.csv --method normal-mvn --format json --current"
    assert "could be misread" in cli(f"{line} 2,8").err
    for ending in ("2,8 --categories Slight,None", "slight=2,None=8"):
        rows = cli(f"{line} {ending}").json["results"][0]["limits"]
        assert {row["category"]: row["observed"] for row in rows} == {"Slight": 2, "None": 8}


def test_a_failing_endpoint_is_listed_after_the_others_are_written(cli, folder):
    (folder / "c.csv").write_text("Sex,None,Slight\nF,9,1\nF,7,3\nM,5,5\nM,1,-2")
    ran = cli("limits c.csv --by Sex --method normal-mvn -o out.json")
    document = json.loads((folder / "out.json").read_text())
    assert ran.status == 2
    assert [result["by"] for result in document["results"]] == [{"Sex": "F"}]
    assert "row 5" in document["errors"][0]["message"]


def test_names_stay_text_in_a_spreadsheet(cli, folder):
    (folder / "c.csv").write_text("@k,=A1,+B,-C\n=x,9,1,2\n=x,7,3,2")
    out = cli("limits c.csv --categories =A1,+B,-C --by @k --method normal-mvn --format csv").out
    cells = [cell for row in csv.reader(io.StringIO(out)) for cell in row]
    assert {"'=A1", "'+B", "'-C", "'@k", "'=x"} <= set(cells)
    assert not [cell for cell in cells if cell.startswith(("=", "+", "-", "@"))]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("limits absent.csv", "Cannot read absent.csv"),
        ("limits example.csv", "--current-where Group=Current"),
        (f"{QUICK} --level 1", "between 0 and 1"),
        (f"{QUICK} --future-size 50", "add up to 46"),
        (f"{QUICK} --prior beta-icc", "no effect"),
        (f"{QUICK} --format xml", "Unknown format"),
        (f"{QUICK} --current 1,2", "once"),
        (f"{QUICK} -o ./example.csv", "is the input file"),
        (f"{QUICK} -o nowhere/out.csv", "no folder"),
        (f"report {EXAMPLE} -o example.csv", "is the input file"),
        (f"{PLAIN} --current 1,2", "has 2 counts"),
        (f"{PLAIN} --current 1,2,x,4,5", "'x' is not one"),
        (f"{PLAIN} --current 1,2,3,4,-5", "'Massive' in the current group is negative"),
        (f"{PLAIN} --fail-outside", "needs a current group"),
        (f"{PLAIN} --method best", "Unknown method"),
        ("coverage --groups 5", "lacks --probabilities"),
        ("study s --grid example.csv", "example.csv, row 2"),
        ("study s --sample 0", "at least 1"),
    ],
)
def test_bad_input_gives_one_message_and_loses_nothing(cli, folder, line, message):
    before = {file: file.read_bytes() for file in folder.iterdir()}
    ran = cli(line)
    assert (ran.status, ran.out, ran.err.count("Error:")) == (2, "", 1)
    assert message in ran.err
    assert {file: file.read_bytes() for file in folder.iterdir()} == before


def test_example_is_labelled_and_overwrites_nothing_else(cli, folder):
    assert cli("example").out.count("simulated") == 11
    (folder / "mine.csv").write_text("mine")
    assert cli("example -o mine.csv").status == 2


def test_doctor(cli):
    ran = cli("doctor")
    assert ran.status == 0
    assert "Engine stanli: works" in ran.out


@pytest.mark.parametrize(
    "design", [EXAMPLE, "--probabilities .2,.8 --dispersion 2 --groups 5 --group-size 30"]
)
def test_coverage(cli, design):
    line = f"coverage {design} --method normal-mvn --runs 3 --workers 1"
    results = cli(f"{line} --format json").json["results"]
    assert [each["method"] for each in results] == ["normal-mvn", "historical-range", "mean-2sd"]
    assert all(0 < each["coverage"] <= 1 for each in results)
    assert "upper_tail_error" in cli(f"{line} --format csv").out


@pytest.mark.parametrize(
    "command",
    [QUICK, f"{PLAIN} --method normal-mvn", f"coverage {EXAMPLE} --method mean-2sd --runs 2"],
)
def test_the_csv_says_which_categories_were_judged(cli, command):
    rows = csv.DictReader(io.StringIO(cli(f"{command} --judge Severe,Slight --format csv").out))
    assert {row["category"] for row in rows if row["judged"] == "True"} == {"Severe", "Slight"}
