"""The rules of reading hold whatever the words are, and the advice of their errors works."""

import io
import random
import re
import shlex
import string

import numpy as np
import pandas as pd
import pytest

import hclimits as hcl
from hclimits.laboratory.sources.fates import DISPOSITIONS
from hclimits.laboratory.sources.units import MASSES, read_grams

pytestmark = pytest.mark.filterwarnings("ignore::hclimits.HclimitsWarning")
DOSES = {"Vehicle": ("0", "mg/kg"), "G2": ("500", "ug/kg"), "G3": ("2", "mg/kg")}


def findings():
    """A long study in which the top dose dies early, and has tumours and worse grades."""
    rows = []
    for rank, (group, dose) in enumerate(DOSES.items()):
        for sex, n in np.ndindex(2, 12):
            dies = n < 1 + 3 * rank
            end = ("Found dead", 300 + 31 * n + rank) if dies else ("Terminal sacrifice", 730)
            about = "L-7", f"{rank}{sex}{n:02}", "MF"[sex], group, *dose, *end
            tumour = "Adenoma" if n >= 12 - 2 * rank else "Normal"
            cast = ("Cast", ("Minimal", "Mild", "Marked")[rank]) if n % 2 else ("Normal", "")
            rows.append((*about, "Liver", tumour, "", "NOT DONE" if n == 7 else ""))
            rows.append((*about, "Kidney", *cast, ""))
    names = (
        "Study,Animal,Sex,Group,Dose,Dose unit,Disposition,Day of death,Organ,Finding,Grade,Status"
    )
    return pd.DataFrame(rows, columns=names.split(",")).astype(str)


def weights():
    rng, rows = np.random.default_rng(1), []
    for study, animal, group in findings()[["Study", "Animal", "Group"]].drop_duplicates().values:
        body, liver = rng.normal(400, 30), rng.normal(16 if group == "G3" else 12, 0.5)
        rows.append((study, animal, "Liver", "Weight", round(liver, 2), "g", round(body, 1)))
        rows.append(
            (study, animal, "Brain", "Weight", round(rng.normal(2000, 50)), "mg", round(body, 1))
        )
    names = ["Study", "Animal", "Organ", "Test", "Weight", "Unit", "Body weight"]
    return pd.DataFrame(rows, columns=names).astype(str)


def foetuses():
    rows = [
        (
            "D",
            dose,
            f"{dose}{litter}",
            n,
            "External",
            "Cleft palate" if dose and litter < 2 and n < 3 else "Normal",
        )
        for dose in (0, 90)
        for litter in range(6)
        for n in range(5)
    ]
    return pd.DataFrame(rows, columns=["Study", "Dose", "Litter", "Foetus", "Organ", "Finding"])


def outcome(*tables, **options):
    """The calls, the counts and the means."""
    review = hcl.review(list(tables), rng=1, **options)
    counts = review.to_frame()[["examined", "affected"]].to_numpy().tolist()
    means = review.weights["mean"].round(9).tolist()
    return review.effects["probability"].round(9).tolist(), sorted(counts), means


def follow(error, first):
    """Return the option that an error advises first, or else last, as keywords."""
    flag, value = shlex.split(
        re.findall(r"add (--\w+ (?:'[^']*'|[^\s;]+?))[.;](?: |$)", str(error))[first - 1]
    )
    return {"columns" if flag == "--column" else flag[2:]: value}


@pytest.fixture(scope="module")
def clean():
    return outcome(findings(), weights())


def nonsense(rng):
    return "".join(rng.choices(string.ascii_lowercase, k=3)).title() + "qx"


COLUMNS = [(place, name) for place, table in enumerate((findings(), weights())) for name in table]


@pytest.mark.parametrize(("place", "column"), COLUMNS)
def test_no_heading_changes_a_result_in_silence(clean, place, column):
    tables, word = [findings(), weights()], nonsense(random.Random(column))
    tables[place] = tables[place].rename(columns={column: word})
    try:
        found = outcome(*tables)
    except hcl.InputError as error:
        if "would change the result" not in str(error):
            return
        found = outcome(*tables, **follow(error, first=True))
        tables = None
    if found != clean:
        assert f"Columns not used: {word!r}" in " ".join(str(hcl.review(tables)).split())


@pytest.mark.parametrize(
    ("place", "column"),
    [
        (0, "Sex"),
        (0, "Dose unit"),
        (0, "Day of death"),
        (0, "Grade"),
        (0, "Status"),
        (1, "Body weight"),
    ],
)
def test_a_fact_that_would_change_the_result_is_asked_for(place, column):
    tables = [findings(), weights()]
    tables[place] = tables[place].rename(columns={column: "Zork"})
    with pytest.raises(hcl.InputError, match=r"would change the result\. If 'Zork'") as caught:
        outcome(*tables)
    dismissed = outcome(*tables, **follow(caught.value, first=False))
    tables[place] = tables[place].drop(columns="Zork")
    assert dismissed == outcome(*tables)


CODED = [(0, c) for c in ("Sex", "Dose", "Dose unit", "Disposition", "Day of death")]
CODED += [(1, c) for c in ("Test", "Unit", "Weight", "Body weight")]


@pytest.mark.parametrize(("place", "column"), CODED)
def test_no_unknown_value_passes_and_the_advised_mapping_row_settles_it(clean, place, column):
    rng = random.Random(column)
    for value in (findings(), weights())[place][column].unique()[:3]:
        tables, word = [findings(), weights()], nonsense(rng)
        tables[place] = tables[place].replace({column: {value: word}})
        with pytest.raises(hcl.InputError, match=word) as caught:
            outcome(*tables)
        named = re.search("Column '(.*?)', Value '(.*?)'", str(caught.value)).groups()
        mapping = pd.DataFrame([[*named, value]], columns=["Column", "Value", "New value"])
        assert outcome(*tables, mapping=mapping) == clean


def test_harmless_columns_stop_nothing_and_are_named_once(clean):
    rng, tables = np.random.default_rng(2), []
    for table in (findings(), weights()):
        animal, rows = pd.factorize(table["Animal"])[0], np.arange(len(table))
        tables.append(
            table.assign(
                Cage=101 + animal // 2,
                Rack=1 + animal % 3,
                Comment=rng.choice(
                    ["", "", "recut", "autolysis", "found dead in cage"], len(table)
                ),
                Slide=rows + 1,
                Block=rng.integers(1, 6, len(table)),
                Reader="AB",
                Stain=rng.choice(["H&E", "PAS"], len(table)),
                Chip=rng.integers(10**8, 10**9, animal.max() + 1)[animal],
                Entered=rng.choice(["2024-03-01", "2024-03-04"], len(table)),
                Checked=rng.choice(["Y", "N"], len(table)),
            )
        )
    assert outcome(*tables) == clean
    text = " ".join(str(hcl.review(tables, ignore="Slide")).split())
    assert (text.count("Columns not used"), text.count("'Cage'"), "Slide" in text) == (1, 2, False)


@pytest.mark.parametrize(
    "change",
    [
        {"Day of death": lambda t: "Day " + t["Day of death"]},
        {"Day of death": lambda t: t["Day of death"] + " d"},
        {"Day of death": lambda t: t["Day of death"].astype(int) + 43830, "Start": "2020-01-01"},
        {"Day of death": lambda t: t["Day of death"].replace("730", ""), "Duration": "730 days"},
        {
            "Disposition": lambda t: t["Disposition"].map(
                {"Found dead": "Dead", "Terminal sacrifice": "Alive"}
            )
        },
        {"Disposition": lambda t: t["Disposition"].replace("Found dead", "Interim death")},
        {"Disposition": lambda t: t["Disposition"].replace("Found dead", "Euthanised")},
    ],
)
def test_plain_spellings_of_days_and_fates_are_read(clean, change):
    assert outcome(findings().assign(**change), weights()) == clean


@pytest.mark.parametrize(
    ("days", "advice"),
    [
        (lambda days: days.astype(int) + 43830, "column Start"),
        (lambda days: days.replace("730", ""), "column Duration"),
    ],
)
def test_days_that_cannot_be_placed_stop_the_run(days, advice):
    with pytest.raises(hcl.InputError, match=advice):
        hcl.review(findings().assign(**{"Day of death": lambda t: days(t["Day of death"])}))


def test_weeks_are_days_whatever_their_heading():
    days = findings().assign(**{"Day of death": lambda t: t["Day of death"].astype(int) // 7 * 7})
    weeks = days.assign(Wq=days["Day of death"] // 7).drop(columns="Day of death")
    with pytest.raises(hcl.InputError, match="--column week=Wq") as caught:
        outcome(weeks)
    assert outcome(weeks, **follow(caught.value, first=True)) == outcome(days)


def test_ordinary_deaths_and_a_long_final_kill_are_no_interim_kills():
    rows = findings().drop(columns="Disposition")
    rows.loc[rows["Animal"].str.endswith("11"), "Day of death"] = "751"
    assert hcl.review(rows).warnings == ()


@pytest.mark.parametrize(
    "change",
    [
        lambda t: t.replace(
            {"Unit": {"g": "grams", "mg": "Milligram"}, "Test": {"Weight": "Absolute weight"}}
        ),
        lambda t: t.assign(Weight=t["Weight"] + " " + t["Unit"]).drop(columns="Unit"),
        lambda t: t.assign(**{"Body weight (kg)": t["Body weight"] + "e-3"}).drop(
            columns="Body weight"
        ),
        lambda t: pd.concat(
            t.assign(Organ=t["Organ"] + f", {side}", Weight=t["Weight"].astype(float) / 2)
            for side in ("left", "right")
        ),
    ],
)
def test_plain_spellings_of_weights_are_read(clean, change):
    assert outcome(findings(), change(weights())) == clean


def test_a_death_that_only_the_weights_state_is_left_out():
    alive = (
        findings()
        .query("Disposition != 'Found dead'")
        .drop(columns=["Disposition", "Day of death"])
    )
    rows = weights()[weights()["Animal"].isin(alive["Animal"])].assign(Fate="Terminal kill")
    rows.loc[rows["Animal"] == "2011", "Fate"] = "Found dead"
    assert outcome(alive, rows)[2] == outcome(alive, rows.query("Animal != '2011'"))[2]


def test_an_impossible_weight_is_left_out_and_named_unless_it_is_kept():
    rows = weights()
    slip = rows.index[(rows["Animal"] == "0011") & (rows["Organ"] == "Liver")]
    rows.loc[slip, "Weight"] = "120"
    assert outcome(findings(), rows) == outcome(findings(), rows.drop(slip))
    assert "are left out: 0011 (LIVER, 120 g)" in " ".join(
        str(hcl.review([findings(), rows])).split("Warning")[0].split()
    )
    kept = hcl.review([findings(), rows], keep_weights=True).weights
    liver = kept.query("Organ == 'LIVER' and measure == 'absolute'").iloc[0]
    used = rows.query("Organ == 'Liver' and '0001' <= Animal <= '0011'")["Weight"].astype(float)
    assert liver["mean"] == pytest.approx(used.mean())


def test_weights_that_could_not_be_compared_reassure_of_nothing():
    text = " ".join(str(hcl.review([findings(), weights().query("Animal < '1'")])).split())
    assert "No organ's weight could be compared at 500 ug/kg and at 2 mg/kg" in text
    assert "no organ differed" not in text


def test_litters_are_the_unit_without_being_asked_for():
    frame = hcl.review(foetuses()).to_frame()
    assert frame[["affected", "examined", "litters_affected"]].to_numpy().tolist() == [
        [0, 30, 0],
        [6, 30, 2],
    ]
    by_sex = foetuses().assign(
        Sex=lambda t: np.where(t["Foetus"] % 2, "M", "F"), Foetus=lambda t: t["Foetus"] // 2
    )
    assert outcome(by_sex) == outcome(foetuses())


@pytest.mark.parametrize("animal", ["Foetus", "Animal"])
def test_foetuses_of_several_litters_are_not_merged(animal):
    rows = foetuses().rename(columns={"Litter": "Mum", "Foetus": animal})
    with pytest.raises(hcl.InputError, match="'Mum' would tell them apart") as caught:
        outcome(rows)
    assert outcome(rows, **follow(caught.value, first=True)) == outcome(foetuses())
    with pytest.raises(hcl.InputError, match="Give each animal a number of its own"):
        outcome(rows.drop(columns="Mum"))


def test_a_mapping_has_no_unknown_column():
    mapping = io.StringIO("Organ,Findng,New finding\nKidney,Cast,Hyaline cast\n")
    with pytest.raises(hcl.InputError, match=r"If 'Findng' is 'Finding'"):
        hcl.tabulate(findings(), mapping=mapping)


@pytest.mark.parametrize(
    "option", [{"columns": "day=Nowhere"}, {"ignore": "Nowhere"}, {"columns": "dya=Sex"}]
)
def test_an_option_that_would_change_nothing_is_refused(option):
    with pytest.raises(hcl.InputError, match=r"Nowhere|dya"):
        hcl.tabulate(findings(), **option)


@pytest.mark.parametrize("starts", [["04/03/2015", "01/02/2019"], ["04/03/15", "01/02/19"]])
def test_dates_with_two_readings_are_settled_by_the_advised_option(starts):
    rows = pd.concat(
        findings().assign(Study=name, Start=start) for name, start in zip("AB", starts, strict=True)
    )
    with pytest.raises(hcl.InputError, match="--date-format dmy"):
        hcl.review_history(rows, years=5)
    annex = hcl.review_history(rows, years=5, date_format="dmy")
    assert annex.studies["Start"].tolist() == ["2015-03-04", "2019-02-01"]


def test_the_command_takes_any_role_and_repeats_it(cli):
    findings().rename(columns={"Day of death": "Days on test"}).assign(Cage=1).to_csv(
        "e.csv", index=False
    )
    named = "--column 'day=Days on test'"
    assert named in cli(f"review e.csv {named} --format json").json["review"]["command"]
    assert "Columns not used: 'Cage' in e.csv" in cli(f"tabulate e.csv {named} -o t.csv").err


def test_the_tables_of_terms_are_send_s_code_lists(reference_folder):
    terms = pd.read_csv(
        reference_folder / "send_terminology.tsv.gz", sep="\t", keep_default_na=False
    )
    lists = dict(iter(terms.query("`Codelist Code` != ''").groupby("Codelist Name")))
    value = "CDISC Submission Value"
    assert set(DISPOSITIONS) == set(lists["Standardized Disposition Term"][value])
    units = lists["Unit"].set_index(value)["NCI Preferred Term"].str.lower()
    masses = units[units.str.fullmatch(r"\w*gram|pound|ounce|grain")]
    assert {term: name for term, (name, _) in MASSES.items()} == masses.to_dict()
    assert (
        read_grams("LB")
        == pytest.approx(16 * read_grams("oz"))
        == pytest.approx(7000 * read_grams("grain"))
    )


@pytest.mark.parametrize("form", ["%d-%b-%y", "%d.%m.%Y", "%Y-%m-%d"])
def test_dates_of_death_are_asked_for_and_counted_from_the_start(form):
    rows, start = findings(), pd.Timestamp("2020-01-01")
    dates = start + pd.to_timedelta(rows.pop("Day of death").astype(int) - 1, "D")
    rows = rows.assign(Start=start.strftime(form), Fin=dates.dt.strftime(form))
    with pytest.raises(hcl.InputError, match="If 'Fin'") as caught:
        outcome(rows)
    assert outcome(rows, **follow(caught.value, first=True)) == outcome(findings())


def test_months_are_offered_where_the_numbers_could_be_months():
    rows = findings()
    months = rows.pop("Day of death").astype(int) // 30
    with pytest.raises(hcl.InputError) as caught:
        outcome(rows.assign(Mq=months))
    advised = follow(caught.value, first=True)
    assert outcome(rows.assign(Mq=months), **advised) == outcome(rows.assign(Day=months * 30.4))


@pytest.mark.parametrize(
    ("heading", "marks"),
    [
        ("Recovery animal", ("No", "Yes")),
        ("Subset", "TR"),
        ("Kill", ("Week 5", "Week 9")),
        ("Q", "xy"),
    ],
)
def test_recovery_animals_are_not_pooled_with_the_others(heading, marks):
    rows = [
        ("S", f"{dose}-{n}", dose, marks[n >= 4], "Liver", "Cyst" if dose and n < 3 else "Normal")
        for dose in (0, 10, 30)
        for n in range(4 if dose == 10 else 7)
    ]
    table = pd.DataFrame(rows, columns=["Study", "Animal", "Dose", heading, "Organ", "Finding"])
    with pytest.raises(hcl.InputError, match=f"If '{heading}' .* holds the phase") as caught:
        outcome(table)
    mapping = pd.DataFrame({"Phase": list(marks), "New phase": ["main", "recovery"]})
    options = follow(caught.value, first=True) | (
        {"mapping": mapping} if heading in "KillQ" else {}
    )
    assert [size for size, _ in outcome(table, **options)[1]] == [3, 3, 4, 4, 4]


@pytest.mark.parametrize(
    ("usual", "mark"), [("", "x"), ("Y", "N"), ("", "Excluded"), ("no", "yes")]
)
def test_marks_that_leave_a_weight_out_are_asked_for(usual, mark):
    rows = weights().assign(Omit=usual)
    rows.loc[22, "Omit"] = mark
    with pytest.raises(hcl.InputError, match="If 'Omit'") as caught:
        outcome(findings(), rows)
    advised = follow(caught.value, first=True)
    assert outcome(findings(), rows, **advised) == outcome(findings(), weights().drop(22))
