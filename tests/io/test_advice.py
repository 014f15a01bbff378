"""Tables that used to be misread: the reader stops, and its advice gives the right counts."""

import re

import numpy as np
import pytest
from support import simulated

import hclimits as hcl
from hclimits.cli import endpoints

ANIMALS = "--category-column Grade"
SIZED = "--size N --remainder None"
# A table, its flags, the cause named, and the counts once the first advice is followed.
ADVISED = {
    "studies across": (
        ";V1;V2;V3;V4|lebend;18;15;19;12|tot;2;5;1;8",
        "",
        "equal totals",
        [[18, 2], [15, 5], [19, 1], [12, 8]],
    ),
    "studies of unequal size across": (
        "x,P,Q,R|good,44,40,41|fair,4,5,6|poor,2,1,0",
        "",
        "nearly equal totals",
        [[44, 4, 2], [40, 5, 1], [41, 6, 0]],
    ),
    "grades down the side": ("Grade,A,B|None,9,7|Slight,1,5", "", "a study", [[9, 1], [7, 5]]),
    "a code in runs": (
        "Portée,Vivants,Lot2,Morts|"
        + "|".join(f"P{n},{9 + n % 4},{n // 3 + 1},{n % 2}" for n in range(9)),
        "",
        "'Lot2' seems to be a code",
        [[9, 0], [10, 1], [11, 0]],
    ),
    "doses in turn": (
        "Tank,Gabe,Live,Dead|a,0,9,1|b,30,6,3|c,100,4,7|d,0,10,0|e,30,7,3|f,100,2,7",
        "",
        "'Gabe' seems to be a code",
        [[9, 1], [10, 0]],
    ),
    "a running number": (
        "Study,Lfd,Ja,Nein|A,3,9,11|B,7,12,8|C,8,7,13|D,15,10,9|E,21,8,12",
        "",
        "'Lfd' only rises",
        [[9, 11], [12, 8], [7, 13], [10, 9], [8, 12]],
    ),
    "a sum among the findings": (
        "Study,N,Benigne,Maligne,Tumoren|A,50,4,1,5|B,50,2,2,4|C,50,7,1,8|D,50,3,0,3",
        SIZED,
        "'Tumoren'",
        [[45, 4, 1], [46, 2, 2], [42, 7, 1], [47, 3, 0]],
    ),
    "a union": (
        "Study,N,Any tumour,Papilloma,Sarcoma|A,50,4,4,1|B,50,3,2,2",
        SIZED,
        "'Any tumour' overlaps",
        [[46, 4], [47, 3]],
    ),
    "a frequency": (
        "Lebend;Tot;Häufigkeit|9;1;2|7;2;0|8;0;1",
        "",
        "how often",
        [[9, 1], [9, 1], [8, 0]],
    ),
    "findings as fractions": (
        "Study,Adenoma,Cyst|A,3/50,9/50|B,1/48,7/48",
        "",
        "separate findings",
        [[47, 3], [47, 1]],
    ),
    "two header rows": (
        "Study,Rats,,Mice,|,Yes,No,Yes,No|A,9,1,8,2|B,7,3,6,4",
        "",
        "different in kind",
        [[9, 1], [7, 3]],
    ),
    "animals not examined": (
        "Study,Status,Grade|A,,|A,autolysed,|A,,Slight|B,,|B,,Slight",
        f"{ANIMALS} --empty zero",
        "row 3, column 'Status'.*not examined",
        [[1, 1], [1, 1]],
    ),
}
# These need an edit, or another command.
REFUSED = {
    "replicates": (
        "Tag,li,Mitte,re|a,31,28,35|b,12,15,11|c,22,19,25|d,40,44,37",
        "",
        "repeated counts",
    ),
    "named replicates": ("Run,Well A,Well B|a,3,9|b,12,5", "", "repeated counts"),
    "a false percentage": (
        "Study,None,Slight|A,9 (90%),1 (20%)|B,7 (70%),3 (30%)",
        "",
        "row 2.*group of 10",
    ),
    "two denominators": ("Study,Minimal,Slight|A,1/50,1/40|B,2/50,0/50", "", "'1/40' does not fit"),
    "more affected than examined": ("Study,Tumour|A,60/50|B,2/50", "", "does not fit|add up to 60"),
    "findings by animal": (
        "Study,Animal,Befund,Grade|A,1,o.B.,|A,2,Zyste,mild|B,1,Narbe,mild",
        f"{ANIMALS} --empty zero --where Befund=Zyste",
        "hclimits tabulate",
    ),
    "grades that miss their finding": (
        ",A,B|Examined,10,10|Cyst,3,1|minimal,2,1",
        "",
        "row 3, column 'A'.*add up to 2",
    ),
    "a merge over a gap": (
        "None,Minimal,Slight|7,2,1|8,1,1",
        "--merge X=None,Slight",
        "passes over",
    ),
    "a misspelt merge": (
        "None,Minimal,Slight|7,2,1|8,1,1",
        "--merge X=Minimal,Slihgt",
        "'Slight'?",
    ),
    "a flag given twice": ("None,Slight|9,1|8,2", "--order None --order Slight", "takes one value"),
}


@pytest.fixture
def limits(cli, folder, monkeypatch):
    """Runs the command on a table, and keeps the first history that it read."""
    histories, reading = [], endpoints.read_counts

    def keeping(*arguments, **options):
        found = reading(*arguments, **options)
        histories.append(found if isinstance(found, hcl.Counts) else next(iter(found.values())))
        return found

    def run(text, flags):
        (folder / "t.csv").write_text(text.replace("|", "\n"), encoding="utf-8")
        ran = cli(f"limits t.csv --future-size 10 --method normal-bonferroni {flags}")
        return ran, histories[-1].values.tolist() if ran.status == 0 else None

    monkeypatch.setattr(endpoints, "read_counts", keeping)
    return run


@pytest.mark.parametrize("case", ADVISED)
def test_following_the_advice_gives_the_right_counts(limits, case):
    text, flags, cause, expected = ADVISED[case]
    stopped, _ = limits(text, flags)
    assert stopped.status == 2
    assert re.search(cause, stopped.err), stopped.err
    advice = re.search(r"add:\s+(.*)|(?:as with|Add) (--\S+ [^ ]+)[.,] ", stopped.err)
    followed, counts = limits(text, f"{flags} {advice[1] or advice[2]}")
    assert counts == expected, stopped.err + followed.err


@pytest.mark.parametrize("case", REFUSED)
def test_the_reader_stops_and_names_the_cause(limits, case):
    text, flags, cause = REFUSED[case]
    stopped, _ = limits(text, flags)
    assert stopped.status == 2
    assert re.search(cause, stopped.err), stopped.err


@pytest.mark.parametrize(
    ("case", "names"),
    [
        ("studies across", "V1,V2,V3,V4"),
        ("doses in turn", "Gabe,Live,Dead"),
        ("a running number", "Lfd,Ja,Nein"),
        ("a union", "'Any tumour,Papilloma,Sarcoma'"),
        ("a frequency", "Lebend,Tot,Häufigkeit"),
        ("findings as fractions", "Adenoma,Cyst"),
        ("replicates", "li,Mitte,re"),
    ],
)
def test_a_suspicion_can_be_overruled(limits, case, names):
    text, flags, *_ = (ADVISED | REFUSED)[case]
    assert limits(text, f"{flags} --categories {names}")[0].status == 0


def test_a_list_of_affected_animals_alone_is_warned_of(limits):
    text = "Study,Grade|A,leicht|A,schwer|B,leicht|B,leicht|B,mittel"
    assert "No unaffected animal" in limits(text, ANIMALS)[0].err
    assert (
        "No unaffected" not in limits(text, f"{ANIMALS} --categories leicht,mittel,schwer")[0].err
    )


def test_studies_without_a_row_are_warned_of_and_can_be_counted(limits):
    text = "Study,What,N,Slight|A,Scar,50,1|B,Scar,40,2|B,Cyst,40,3|C,Cyst,30,1"
    flags = f"{SIZED} --where What=Cyst"
    assert "no rows for Study A" in limits(text, flags)[0].err
    assert "no rows" not in limits(text, f"{flags} --absent skip")[0].err
    assert limits(text, f"{flags} --absent zero")[1] == [[50, 0], [37, 3], [29, 1]]


def test_a_setting_given_twice_warns_and_the_last_holds(limits):
    ran, _ = limits("None,Slight|9,1|8,2", "--level 0.9 --level=0.8")
    assert "'0.9' and '0.8'" in ran.err
    assert "80 %" in ran.out


@pytest.mark.slow
def test_clean_tables_with_unknown_names_seldom_stop(folder):
    stops = 0
    for seed, design in enumerate(hcl.paper_grid(500)):
        sizes = [int(np.max(design.group_size))] * min(design.groups, 20)
        rows = simulated(seed, design.probabilities, 30, sizes)
        lines = [",".join(f"kind_{name}" for name in "abcdefghij"[: rows.shape[1]])]
        (folder / "t.csv").write_text("\n".join(lines + [",".join(map(str, row)) for row in rows]))
        try:
            hcl.read_counts("t.csv", not_percent=True)
        except hcl.InputError:
            stops += 1
    assert stops <= 1
