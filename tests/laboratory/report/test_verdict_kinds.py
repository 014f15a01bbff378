"""Verdicts with doses, for measurements, gross findings and deaths, and a stated NOAEL."""

from pathlib import Path

import pandas as pd
import pytest
from finished import read_workbook, the_row
from send_studies import write_domain

import hclimits as hcl
from hclimits.laboratory.report.dose_tables import list_affected_doses
from hclimits.laboratory.report.measured_tables import list_affected_groups
from hclimits.laboratory.report.verdicts import list_missing_verdicts

FILLED = Path(__file__).parents[2] / "fixtures" / "verdicts_with_kinds.csv"
GROUPS = {0: "Control", 10: "Low", 100: "High"}
# Of ten animals at each dose. Only the males' rise is plain.
HYPERTROPHY = {"M": {0: 0, 10: 1, 100: 9}, "F": {0: 1, 10: 1, 100: 2}}
DEAD = ("M0-9", "M10-9", "M100-9")


def list_records(sex, dose, n):
    name, is_top = f"{sex}{dose}-{n}", dose == 100
    fate = "FOUND DEAD" if name in DEAD else "TERMINAL SACRIFICE"
    finding = "HYPERTROPHY" if n < HYPERTROPHY[sex][dose] else "NORMAL"
    yield "dm", name, {"SEX": sex, "SETCD": str(dose)}
    yield "ds", name, {"DSDECOD": fate}
    yield "mi", name, {"MISPEC": "LIVER", "MISTRESC": finding}
    yield "ma", name, {"MASPEC": "LIVER", "MASTRESC": "ENLARGED" if is_top else "NORMAL"}
    weight = {"OMSTRESN": (10 + n / 10) * (1 + is_top), "OMSTRESU": "g"}
    yield "om", name, {"OMSPEC": "LIVER", "OMTESTCD": "WEIGHT"} | weight
    for test, value in (("ALT", 40 + n + 50 * is_top), ("AST", 80 + n)):
        yield "lb", name, {"LBTESTCD": test, "LBSTRESN": value, "LBSTRESU": "U/L", "LBDY": 28}


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    folder, domains = tmp_path_factory.mktemp("study"), {}
    for sex, dose, n in ((s, d, n) for s in "MF" for d in GROUPS for n in range(10)):
        for domain, name, record in list_records(sex, dose, n):
            domains.setdefault(domain, []).append({"USUBJID": name} | record)
    domains["tx"] = [
        {"SETCD": str(dose), "SET": name, "TXPARMCD": code, "TXVAL": str(value)}
        for dose, name in GROUPS.items()
        for code, value in (("TRTDOS", dose), ("TRTDOSU", "mg/kg"), ("GRPLBL", name))
    ]
    for domain, rows in domains.items():
        write_domain(pd.DataFrame(rows).assign(STUDYID="S"), folder / f"{domain}.json")
    return hcl.review(folder, rng=1)


@pytest.fixture(scope="module")
def judged(plain):
    return plain.with_verdicts(FILLED)


def table(*rows):
    usual = {"Organ": "Liver", "Finding": "Hypertrophy", "Verdict": "related"}
    return pd.DataFrame([usual | row for row in rows])


def bold_doses(review):
    return {
        result.endpoint.sex: [group.name for group in list_affected_doses(result)]
        for result in review._results.endpoints
        if result.affected
    }


@pytest.mark.parametrize("dose", ["10", 10.0, "10 mg/kg", "10MG/KG", "low"])
def test_from_dose_holds_for_both_sexes_in_any_spelling(plain, dose):
    judged = plain.with_verdicts(table({"From dose": dose}))
    assert bold_doses(judged) == {"M": ["Low", "High"], "F": ["Low", "High"]}


def test_without_a_from_dose_an_uncalled_sex_has_the_doses_above_its_control(plain):
    assert bold_doses(plain)["F"] == []
    judged = plain.with_verdicts(table({}))
    assert bold_doses(judged) == {"M": bold_doses(plain)["M"], "F": ["High"]}


def test_not_related_leaves_no_dose_in_bold(plain):
    judged = plain.with_verdicts(table({"Verdict": "not related"}))
    assert bold_doses(judged) == {"M": [], "F": []}


def test_each_call_needs_a_verdict_and_a_controls_death_none(plain, judged):
    assert set(list_missing_verdicts(plain._results)) == {
        "LIVER: HYPERTROPHY (M)",
        "Liver weight",
        "ALT",
        "Death of animal M10-9",
        "Death of animal M100-9",
    }
    assert list_missing_verdicts(judged._results) == []


def test_each_kind_of_row_reaches_what_it_names(judged):
    results = judged._results
    assert {
        (r.endpoint.test, r.endpoint.sex): [g.name for g in list_affected_groups(r)]
        for r in results.measurements
        if r.verdict
    } == {(t, s): own for t, own in (("LIVER weight", ["High"]), ("ALT", [])) for s in "MF"}
    assert set(results.gross_verdicts) == {("LIVER", "ENLARGED", sex, "main") for sex in "MF"}
    deaths = {name: verdict.verdict for name, verdict in results.death_verdicts.items()}
    assert deaths == {"M10-9": "not related", "M100-9": "related"}
    assert list(results.noael) == [("10 mg/kg", "M", "=deaths above")]


def test_all_other_deaths_from_a_dose_leave_out_those_below_it(plain):
    row = {"Kind": "death", "Organ": "", "Finding": "All others", "From dose": 100}
    assert list(plain.with_verdicts(table(row))._results.death_verdicts) == ["M100-9"]


@pytest.mark.parametrize("ending", ["csv", "xlsx"])
@pytest.mark.parametrize("which", ["plain", "judged"])
def test_an_unedited_draft_changes_nothing(request, tmp_path, which, ending):
    review = request.getfixturevalue(which)
    review.draft_verdicts(path := tmp_path / f"draft.{ending}")
    again = review.with_verdicts(path)
    before, after = review.to_dict(), again.to_dict()
    for record in (before, after):
        del record["review"]["record"], record["review"]["command"]
    assert after == before
    assert again._results.has_verdicts == review._results.has_verdicts


def test_the_draft_has_one_row_for_a_called_measurement_and_proposes_no_noael(plain):
    findings = plain.draft_verdicts().groupby("Kind")["Finding"].agg(sorted)
    assert findings["measurement"] == ["ALT", "Liver weight", "all others"]
    assert findings["NOAEL"] == [""]


def test_all_errors_come_at_once(plain):
    rows = {
        "Adverse.*only an effect": {"Verdict": "not related", "Adverse": "yes"},
        "holds for every dose": {"Verdict": "not related", "From dose": "10"},
        "Write one of: 10 mg/kg; 100 mg/kg": {"From dose": "0"},
        "has no Liver: Cyst": {"Finding": "Cyst"},
        "'soon' is no answer": {"Reversibility": "soon"},
        "'tumour' is no kind": {"Kind": "tumour"},
        "write measurement under Kind": {"Finding": "weight"},
        "no early death of F0-1.*M10-9": {"Kind": "death", "Organ": "", "Finding": "F0-1"},
        "write the NOAEL here": {"Kind": "NOAEL", "Organ": "", "Finding": "", "Verdict": "10"},
    }
    every = "".join(rf"\n.*row \d+.*{message}.*" for message in rows)
    with pytest.raises(hcl.InputError, match=f"have {len(rows)} errors:{every}"):
        plain.with_verdicts(table(*rows.values()))


def test_frames_json_and_sheets_carry_the_new_fields(judged):
    effect = judged.to_dict()["effects"][0]
    assert (effect["from_dose"], effect["reversibility"]) == ("10 mg/kg", "reversible")
    weight = judged.measurement_effects.set_index(["Test", "Sex"]).loc["LIVER weight", "F"]
    assert (weight["verdict"], weight["from_dose"]) == ("related", "100")
    sheet = read_workbook(judged.render("xlsx"))["Verdicts"]
    assert the_row(sheet, Finding="M10-9")["Comment"] == "Gavage error"


def test_a_dose_with_a_thousands_mark_is_not_its_first_digit():
    rows = [
        ("S", f"{dose}-{n}", "M", f"{dose} mg/kg", "Liver", "Hypertrophy" if n < ill else "Normal")
        for dose, ill in (("0", 0), ("1", 2), ("1,000", 9), ("2,000", 9))
        for n in range(10)
    ]
    columns = ["Study", "Animal", "Sex", "Dose", "Organ", "Finding"]
    review = hcl.review(pd.DataFrame(rows, columns=columns), rng=1)
    for dose in ("1000", "1,000", "1000 mg/kg"):
        assert len(bold_doses(review.with_verdicts(table({"From dose": dose})))["M"]) == 2
    with pytest.raises(hcl.InputError, match="'2' is no treated group's dose"):
        review.with_verdicts(table({"From dose": "2"}))
