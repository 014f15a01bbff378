"""What a regulator needs of the annex: clear organs, traceable doubts, and foetal limits."""

import itertools

import lxml.html
import pandas as pd
import pytest
from finished import read_page, read_word, read_workbook

import hclimits as hcl

pytestmark = pytest.mark.filterwarnings("ignore::hclimits.HclimitsWarning")


def necropsies():
    """Three studies. Male controls have a liver cyst, and only treated animals an eye lesion."""
    rows = []
    for study, sex, dose, (phase, size) in itertools.product(
        "ABC", "MF", (0, 5), (("main", 4), ("recovery", 2))
    ):
        for n in range(size):
            animal = study, f"{sex}{dose}{phase}{n}", sex, dose, phase
            is_case = (sex, phase, n) == ("M", "main", 0)
            rows += [
                (*animal, "Liver", "Cyst" if is_case else "Normal"),
                (*animal, "Eye", "Scar" if dose else "Normal"),
                (*animal, "Heart", "Normal"),
            ]
    columns = ["Study", "Animal", "Sex", "Dose", "Phase", "Organ", "Finding"]
    return pd.DataFrame(rows, columns=columns)


def clear_organs(annex):
    rows = annex.to_dict()["no_finding"]
    return {(row["Organ"], row["Sex"], row["Phase"]): row["examined"] for row in rows}


@pytest.mark.parametrize("store", [lambda export: export, hcl.tabulate])
def test_organs_without_a_finding_are_counted_by_sex_and_phase(store):
    annex = hcl.review_history(store(necropsies()), rng=1)
    controls = necropsies().query("Dose == 0")
    organs = controls.groupby([controls["Organ"].str.upper(), "Sex", "Phase"])["Finding"]
    assert clear_organs(annex) == organs.size()[organs.agg(set) == {"Normal"}].to_dict()
    heart = read_word(annex.render("docx")).row("HEART", "Recovery females")
    assert (heart["Males"], heart["Recovery females"]) == (
        "0 of 12 (3 studies)",
        "0 of 6 (3 studies)",
    )
    assert len(read_workbook(annex.render("xlsx"))["No finding"]) == len(clear_organs(annex))


@pytest.mark.parametrize("store", [lambda export: export, hcl.tabulate])
def test_a_filter_on_findings_makes_no_organ_clear(store):
    export = necropsies()
    export.loc[export.eval("Organ == 'Liver' and Animal == 'F0main0'"), "Finding"] = "Necrosis"
    annex = hcl.review_history(store(export), where="Finding!=Necrosis", rng=1)
    assert ("LIVER", "F", "main") not in clear_organs(annex)


@pytest.mark.parametrize("store", [lambda export: export, hcl.tabulate])
def test_a_clear_organ_can_be_asked_for_alone(store):
    annex = hcl.review_history(store(necropsies()), where="Organ=Heart", rng=1)
    assert sum(clear_organs(annex).values()) == 3 * 2 * (4 + 2)


def foetuses():
    """Ten litters of twelve, half examined for the skeleton. Study S3 has wavy ribs in each."""
    rows = [
        (f"S{study}", litter, n, way, *(lesion if is_case else ("All", "Normal")))
        for study, litter, n in itertools.product(range(6), range(10), range(12))
        for way, lesion, is_case in [
            ("External", ("Tail", "Short"), (study, litter, n) == (0, 0, 0)),
            ("Skeletal", ("Rib", "Wavy"), (study, n) == (3, 0)),
        ][: 1 + (n < 6)]
    ]
    columns = ["Study", "Litter", "Foetus", "Examination", "Organ", "Finding"]
    return pd.DataFrame(rows, columns=columns)


@pytest.fixture(scope="module")
def foetal_annex():
    return hcl.review_history(foetuses(), litter="Litter", rng=1)


def test_each_examination_has_its_own_group_size(foetal_annex):
    for annex in (foetal_annex, hcl.review_history(hcl.tabulate(foetuses()), rng=1)):
        sizes = annex.to_frame().set_index("Finding")["future_size"]
        assert sizes.to_dict() == {"SHORT": 120, "WAVY": 60}


def test_a_doubt_counts_litters_and_leads_to_its_marked_plot(foetal_annex):
    doubt = read_page(foetal_annex.html).rows("Doubt")[0]["Doubt"]
    assert "S3 has 10/10, and the others 0/50" in doubt
    assert "count litters" in doubt
    page = lxml.html.fromstring(foetal_annex.html)
    (link,) = page.xpath("//table[@id='doubts']//a/@href")
    assert page.get_element_by_id(link[1:]).text_content().startswith("Plots 1 to")
    dots, rings = foetal_annex.plot(Finding="Wavy").lines
    assert rings.get_xydata().tolist() == [dots.get_xydata()[3].tolist()]


def test_a_small_range_is_not_shown_as_zero(foetal_annex):
    assert read_word(foetal_annex.render("docx")).row("SHORT", "Range")["Range"] == "0-0.8"


def test_the_annex_opens_with_the_incidences_and_ends_with_signatures(foetal_annex):
    headings = [path[0] for path, _ in read_word(foetal_annex.render("docx")).parts if path]
    assert (headings[0], headings[-1]) == ("Incidences and limits", "Signatures")


def test_overdispersion_names_the_highest_studies():
    affected = [0, 0, 0, 0, 9, 8, 7, 6]
    counts = {"Study": [*"ABCDEFGH"], "None": [10 - n for n in affected], "Mild": affected}
    doubts = hcl.review_history(pd.DataFrame(counts), rng=1).to_frame()["doubts"].item()
    assert doubts.endswith("Highest: E 9/10, F 8/10, G 7/10.")
