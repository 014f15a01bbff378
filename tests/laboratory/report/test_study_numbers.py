"""A study's numbers, read from the finished review and worked out from its animals."""

import itertools
import math
import statistics
from collections import Counter
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from finished import numbers_in, read_word, the_row
from matplotlib.figure import Figure
from reviews import (
    AT_MOST,
    DETAILS,
    EFFECTS,
    INCIDENCE,
    Files,
    fit_with_stan,
    rounded_up,
)

import hclimits as hcl

# No two groups have one size, so that a wrong column shows.
GRADES = {"1": "Minimal", "2": "Mild", "3": "Moderate", "4": "Marked"}
DOSES = {"Vehicle": 0, "Low": 10, "High": 100}
# The year and the control animals of each sex, by historical study.
PAST = {"A": (2016, 10), "B": (2018, 8), "C": (2019, 12), "D": (2021, 10), "E": (2023, 15)}
SIZES = {("M", "Vehicle"): 10, ("M", "Low"): 9, ("M", "High"): 8}
SIZES |= {("F", "Vehicle"): 6, ("F", "Low"): 7, ("F", "High"): 5}
DEATHS = {("M", "Low"): 1, ("M", "High"): 2}
# A digit is an affected animal's grade: study by study, and then dose by dose.
LESIONS = {
    ("Liver", "Hypertrophy", "M"): ("1,,12,,1", "1,112,1122233"),
    ("Liver", "Hypertrophy", "F"): (",,,,", ",,1112"),
    ("Kidney", "Cyst", "M"): ("14,1,114,11,141", "11,44,1"),
    ("Kidney", "Cast, hyaline", "M"): ("1,,,11,", ",,"),
    ("Kidney", "Hyaline cast", "M"): (",,,,", "1,1,"),
}


def export():
    groups = [
        (study, year, sex, "Vehicle", size, 0, place)
        for place, (study, (year, size)) in enumerate(PAST.items())
        for sex in "MF"
    ]
    groups += [
        ("Now", 2024, sex, group, size, 1, list(DOSES).index(group))
        for (sex, group), size in SIZES.items()
    ]
    rows = []
    for study, year, sex, group, size, is_now, place in groups:
        for n in range(size):
            is_early = is_now and n < DEATHS.get((sex, group), 0)
            fate = "Found dead" if is_early else "Terminal sacrifice"
            animal = [study, year, f"{sex}-{group}-{n}", sex, group, f"{DOSES[group]} mg/kg", fate]
            found = [
                [organ, finding, GRADES[grade]]
                for (organ, finding, own), cells in LESIONS.items()
                for grade in cells[is_now].split(",")[place][n : n + 1]
                if own == sex
            ]
            organs = {"Liver", "Kidney", *["Heart"] * (n > 0)} - {each[0] for each in found}
            found += [[organ, "Normal", ""] for organ in sorted(organs)]
            rows += [animal + each for each in found]
    columns = ["Study", "Year", "Animal", "Sex", "Group", "Dose", "Disposition"]
    return pd.DataFrame(rows, columns=[*columns, "Organ", "Finding", "Grade"])


@pytest.fixture(params=["word", "page"])
def form(request):
    return request.param


@pytest.fixture(scope="module")
def study():
    return Files(export())


@pytest.fixture
def document(study, form):
    return getattr(study, form)


def across(row):
    return [*row.under("Males"), *row.under("Females")]


def test_the_counts_in_the_first_sentences(document):
    # Only the history has the kidney's 'Cast, hyaline'.
    scope = "# findings in # groups, beside the controls of # other studies (#-#)."
    assert document.numbers(scope) == [3, 3, 5, 2016, 2023]
    assert document.numbers("# finding is a likely effect") == [1]
    assert document.numbers("outside the limits in # of # comparisons") == [0, 3]
    assert document.numbers("It has # finding that the history never saw") == [1]


def test_the_table_of_effects_has_affected_of_examined_and_the_pooled_history(document):
    males, females = document.rows("Finding", "History", "Call")
    assert males.under("Dose (mg/kg)") == ["1/10", "3/9", "7/8"]
    assert females.under("Dose (mg/kg)") == ["0/6", "0/7", "4/5"]
    assert [cell.bold for cell in females.under("Dose (mg/kg)")] == [False, False, True]
    assert [males["History"], females["History"]] == ["4/55 (0-17 %)", "0/55"]


def test_the_results_sentence_quotes_counts_and_grades(document):
    sentence = document.under(EFFECTS).paragraph("In the liver")
    assert "7/8, minimal to moderate; controls 1/10, minimal)" in sentence
    assert "females (4/5, minimal to mild; controls 0/6)" in sentence
    assert "4/55 (0-17 %) in males and 0/55 in females" in sentence
    assert document.numbers("died early at 100 mg/kg (#) than in the controls (#)") == [2, 0]


def test_an_effects_grades(document):
    own = document.under(EFFECTS, "LIVER: HYPERTROPHY")
    assert {row.name: across(row) for row in own.rows(("Males", "0"))[:5]} == {
        "Examined": ["10", "9", "8", "6", "7", "5"],
        "Affected": ["1", "3", "7 ▲", "0", "0", "4 ▲"],
        "Minimal": ["1", "2", "2", "", "", "3"],
        "Mild": ["", "1", "3", "", "", "1"],
        "Moderate": ["", "", "2", "", "", ""],
    }


def test_the_table_of_all_findings(document):
    own = document.under(INCIDENCE)
    expected = {
        "Early deaths": ["0", "1", "2", "0", "0", "0"],
        "HEART, examined": ["9", "8", "7", "5", "6", "4"],
        "KIDNEY, examined": ["10", "9", "8", "6", "7", "5"],
        "CYST": ["2", "2", "1", "0", "0", "0"],
        "Marked": ["", "2", "", "", "", ""],
        "HYALINE CAST": ["1", "1", "0", "0", "0", "0"],
        "HYPERTROPHY": ["1", "3", "7 ▲", "0", "0", "4 ▲"],
        "Mild": ["", "1", "3", "", "", "1"],
    }
    assert {name: across(own.row(name)) for name in expected} == expected


def test_the_workbook_counts_what_pandas_counts(study):
    animals = export().query("Study == 'Now'")
    found = animals.query("Finding != 'Normal'")
    assert len(study.sheets["Animals"]) == len(found)
    for row in study.sheets["Incidence"]:
        own = animals[animals["Organ"].str.upper() == row["Organ"]]
        if row["Animals"] == "Early deaths":
            own = animals.query("Disposition == 'Found dead'")
        elif row["Animals"] != "Examined":
            own = own[own["Finding"].str.upper() == row["Finding"]]
            own = own if row["Animals"] == "Affected" else own[own["Grade"] == row["Animals"]]
        counts = own.groupby(["Sex", "Group"])["Animal"].nunique()
        for sex, group in SIZES:
            column = f"{'Males' if sex == 'M' else 'Females'}, {DOSES[group]} mg/kg"
            assert (row[column] or 0) == counts.get((sex, group), 0), (row, column)
    assert len(study.sheets["Incidence"]) == 13


def test_the_historys_mean_sd_and_range_count_each_study_once(study, document):
    shares = [100 * 1 / 10, 0, 100 * 2 / 12, 0, 100 * 1 / 15]
    mean, sd = statistics.mean(shares), statistics.stdev(shares)
    row = document.under(EFFECTS).row("M", "SD")
    assert row.under("History")[:4] == ["5", f"{mean:.1f} %", f"{sd:.1f} %", "0-17 %"]
    row = the_row(study.sheets["All results"], Finding="HYPERTROPHY", Sex="M", group="High")
    expected = {"studies": 5, "animals": 55, "affected": 4, "years": "2016 to 2023"}
    expected |= {"mean_percent": mean, "sd_percent": sd, "min_percent": 0, "max_percent": 100 / 6}
    assert {name: row[f"history_{name}"] for name in expected} == pytest.approx(expected)
    expected = {"examined": 8, "affected": 7, "n Mild or worse": 5, "n Moderate or worse": 2}
    assert {name: row[name] for name in expected} == expected


def test_the_history_study_by_study(study, document):
    own, column = document.under("Historical controls"), ("LIVER: HYPERTROPHY", "M")
    assert {row.name: row[column] for row in own.rows(column)} == {
        f"A ({PAST['A'][0]})": "1/10",
        f"B ({PAST['B'][0]})": "0/8",
        f"C ({PAST['C'][0]})": "2/12",
        f"D ({PAST['D'][0]})": "0/10",
        f"E ({PAST['E'][0]})": "1/15",
        "All": "4/55 (0-17 %)",
    }
    facts = {row.name: [row["Start"], row["Control animals"]] for row in own.rows("Start")}
    expected = {name: [str(year), str(2 * size)] for name, (year, size) in PAST.items()}
    assert facts == expected | {"Now (this study)": ["2024", "16"]}
    row = the_row(study.sheets["History"], Finding="HYPERTROPHY", Sex="M", study="C")
    names = ("year", "examined", "n None", "n Minimal", "n Mild", "n Moderate")
    assert [row[name] for name in names] == [2019, 12, 10, 1, 1, 0]


def test_the_counts_of_what_deserves_a_second_look(document):
    row = document.row("KIDNEY", "Why")
    assert row.under("Dose (mg/kg)") == ["2/10", "2/9", "1/8"]
    assert numbers_in(row["History"].replace("-", " ")) == pytest.approx(
        [11, 55, 12.5, 25], abs=0.5
    )
    assert "marked in 2 animals" in row["Why"]
    row = document.row("KIDNEY", "Looks like")
    assert [row["Term"], *row.under("Animals")] == ["HYALINE CAST", "2", "0", "0", "3"]


def test_the_pages_map_list_and_details(study):
    own = study.page.under("Explore")
    assert across(own.row("KIDNEY", ("Males", "0"))) == ["2", "2", "1", "0", "0", "0"]
    row = the_row(own.rows("Trend p"), Finding="CYST")
    cells = [*row.under("Dose (mg/kg)"), row["History"]]
    assert cells[:3] == ["2/10", "2/9", "1/8"]
    assert [cell.order for cell in cells] == pytest.approx([2 / 10, 2 / 9, 1 / 8, 19.5], rel=1e-5)
    details = study.page.under(DETAILS, "LIVER: HYPERTROPHY")
    assert "A 1/10; C 2/12; E 1/15; none in 2 studies." in details.paragraph("History in males")


def test_the_pictures_bars_dots_and_labels(study, monkeypatch):
    # Word holds only pixels, so the figure is read as it is saved.
    panels, save = {}, Figure.savefig

    def noted(figure, *arguments, **options):
        panels.update({ax.get_title("left"): ax for ax in figure.axes})
        save(figure, *arguments, **options)

    monkeypatch.setattr(Figure, "savefig", noted)
    hcl.review(export(), current_where="Study=Now", rng=1, workers=1).render("docx")
    ax = panels["Males"]
    labels = [each.get_text().split() for each in ax.get_xticklabels()]
    assert labels == [["History", "4/55"], ["0", "1/10"], ["10", "3/9"], ["100", "7/8"]]
    # A bar's parts reach up to the shares with each grade or a worse one.
    tops = [path.vertices[:, 1].max() / 100 for path in ax.collections[0].get_paths()]
    assert tops == pytest.approx([1 / 10, 3 / 9, 1 / 9, 7 / 8, 5 / 8, 2 / 8])
    doses, past = (line.get_ydata() / 100 for line in ax.lines)
    assert doses[:3] == pytest.approx([1 / 10, 3 / 9, 7 / 8])
    assert sorted(past) == pytest.approx([0, 0, 1 / 15, 1 / 10, 2 / 12])


@pytest.mark.parametrize(("years", "kept"), [(4, "DE"), (5, "CDE"), (7, "BCDE")])
def test_years_keeps_the_studies_of_just_that_many_years(cli, folder, years, kept):
    frame = export().query("Organ == 'Kidney' and Group == 'Vehicle' and Sex == 'M'")
    later = frame.query("Study == 'A'").assign(Study="Later", Year=2025)
    pd.concat([frame, later]).to_csv("t.csv", index=False)
    assert cli(f"review t.csv --current-where Study=Now --years {years} -o a.docx").status == 0
    word = read_word((folder / "a.docx").read_bytes())
    assert word.numbers("of # other studies (#-#)") == [len(kept), PAST[kept[0]][0], 2023]
    assert [row.name for row in word.rows("Start", "Control animals")][1:] == list(kept)


@pytest.mark.parametrize(
    "names", [["Mild", "Moderate", "Severe"], ["Minimal", "Mild", "Moderate", "Severe"]]
)
def test_the_steps_of_a_short_scale_stand_under_their_grades(names):
    # As many animals have each step as its number says.
    steps = [step for step in range(1, len(names) + 1) for _ in range(step)]
    rows = [["Now", n, "Liver", "Cyst", f"{step} OF {len(names)}"] for n, step in enumerate(steps)]
    rows.append(["Now", 99, "Liver", "Normal", ""])
    frame = pd.DataFrame(rows, columns=["Study", "Animal", "Organ", "Finding", "Grade"])
    rows = Files(frame, current_where=None).word.under(INCIDENCE).rows()
    assert {row.name: int(list(row.values())[-1]) for row in rows} == {
        "LIVER, examined": len(steps) + 1,
        "CYST": len(steps),
        **{name: step for step, name in enumerate(names, 1)},
    }


def enumerate_trend(groups, sizes):
    """The p-value, and all that the test could give, from every way to deal out the grades."""
    grades = Counter(map(int, "".join(groups)))
    ways = Counter({(tuple(sizes), 0): 1})
    for grade, count in grades.items():
        before, ways = ways, Counter()
        for (free, score), times in before.items():
            for dealt in itertools.product(*(range(min(n, count) + 1) for n in free)):
                if sum(dealt) == count:
                    left = tuple(n - k for n, k in zip(free, dealt, strict=True))
                    gain = grade * sum(rank * k for rank, k in enumerate(dealt))
                    ways[left, score + gain] += times * math.prod(map(math.comb, free, dealt))

    def tail(least):
        return Fraction(sum(n for (_, score), n in ways.items() if score >= least), ways.total())

    observed = sum(rank * int(grade) for rank, own in enumerate(groups) for grade in own)
    return tail(observed), {tail(score) for _, score in ways}


def test_the_trend_test_and_its_adjustment_are_those_of_an_enumeration(study):
    # An endpoint without an affected animal can only give 1, and so changes no other.
    tests = {
        names: enumerate_trend(now.split(","), [SIZES[names[2], group] for group in DOSES])
        for names, (_, now) in LESIONS.items()
        if now.strip(",")
    }
    falls = [
        enumerate_trend(now.split(",")[::-1], [SIZES[names[2], group] for group in DOSES][::-1])
        for names, (_, now) in LESIONS.items()
        if now.strip(",")
    ]
    both = [*tests.values(), *falls]
    for (organ, finding, sex), fall in zip(tests, falls, strict=True):
        row = the_row(study.sheets["Effects"], Finding=finding.upper(), Sex=sex)
        if row["Trend direction"] == "down":
            tests[organ, finding, sex] = fall
    rising = sorted(p for p, _ in tests.values())
    rates = [
        sum(max((x for x in possible if x <= p), default=0) for _, possible in both) / rank
        for rank, p in enumerate(rising, 1)
    ]
    for (organ, finding, sex), (p, _) in tests.items():
        # An adjustment never lowers a p-value, though Heyse's rate may lie under it.
        expected = [float(p), float(max(p, min(1, *rates[rising.index(p) :])))]
        row = the_row(study.sheets["Effects"], Finding=finding.upper(), Sex=sex)
        assert [row["Trend p"], row["Adjusted trend p"]] == pytest.approx(expected)
        row = the_row(study.page.rows("Trend p"), Finding=finding.upper(), Sex=sex)
        assert row["Trend p"] == rounded_up(expected[0])
        name = f"{organ}: {finding}".upper()
        places = [study.page.under(DETAILS, name)]
        places += [study.word.under(EFFECTS, name)] if organ == "Liver" else []
        for place in places:
            assert place.row(sex, "Adjusted").under("Trend test") == list(map(rounded_up, expected))


def test_the_limits_and_p_values_of_several_grades_are_those_of_stans_draws(study):
    past, now = (each.split(",") for each in LESIONS["Liver", "Hypertrophy", "M"])

    def by_grade(grades, size):
        return [size - len(grades), *(grades.count(str(grade)) for grade in range(1, 6))]

    fit = fit_with_stan(list(map(by_grade, past, [size for _, size in PAST.values()])))
    tables = [each.under(EFFECTS, "LIVER: HYPERTROPHY") for each in (study.word, study.page)]
    for group, grades in zip(DOSES, now, strict=True):
        size = SIZES["M", group]
        draws = fit.predict(size).to_numpy()[:, :0:-1].cumsum(axis=1)[:, ::-1].T
        tails = (draws[:, None] >= np.arange(size + 2)[:, None]).mean(axis=2)
        # A new group is as far out as its rarest grade, with ties shared.
        middles = (tails[:, :-1] + tails[:, 1:]) / 2
        furthest = np.take_along_axis(middles, draws, axis=1).min(axis=0)
        p_values = (furthest < tails[..., None]).mean(axis=2)
        counts = np.cumsum(by_grade(grades, size)[:0:-1])[::-1]
        row = the_row(study.sheets["All results"], Finding="HYPERTROPHY", Sex="M", group=group)
        tail = tails[range(5), counts].min()
        if group == "Vehicle":
            # Near a half, the p-value jumps to 1 as a rare grade's zero comes to count as
            # further out. The review smooths that step, so any value on it is right.
            assert tail == pytest.approx(0.5, abs=0.05)
            assert tail < row["p_value"] < 1
        else:
            assert 1 / AT_MOST < row["p_value"] / p_values[range(5), counts].min() < AT_MOST
        for grade, own, count in zip(
            ["Minimal", "Mild", "Moderate"], p_values, counts, strict=False
        ):
            limit = row[f"max {grade} or worse"]
            assert own[limit] > 0.05 / AT_MOST
            assert own[limit + 1] < 0.05 * AT_MOST
            for table in tables:
                cell = table.row(f"Limit, {grade} or worse")["Males", str(DOSES[group])]
                assert cell == f"≤{limit}{' ▲' * int(count > limit)}"
