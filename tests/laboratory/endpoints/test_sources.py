import hashlib
import io
import shlex
from datetime import date
from pathlib import Path

import pandas as pd
import pytest

import hclimits as hcl
from hclimits.laboratory.endpoints.reading import read_study

pytestmark = pytest.mark.filterwarnings("ignore::hclimits.HclimitsWarning")


def export(studies=("A", "B", "Now")):
    """Four animals a group. One control has a minimal cyst, and three treated have a mild one."""
    rows = []
    for study in studies:
        for dose, affected, grade in ((0, 1, "Minimal"), (10, 3, "Mild")):
            for animal in range(4):
                result = ["Cyst", grade] if animal < affected else ["Normal", ""]
                rows.append([study, f"{study}{dose}-{animal}", dose, "Kidney", *result])
    return pd.DataFrame(rows, columns=["STUDYID", "Animal", "Dose", "Organ", "Finding", "Grade"])


def counts_of(study):
    (endpoint,) = study.endpoints
    return endpoint.history[:, :3].tolist(), [c[:3].tolist() for c in endpoint.current.values()]


def test_an_export_is_counted_and_its_animals_are_kept():
    study = read_study(io.StringIO(export().to_csv(index=False)), current_where="STUDYID=Now")
    assert counts_of(study) == ([[3, 1, 0]] * 2, [[3, 1, 0], [1, 0, 3]])
    assert sorted(study.findings["grade"]) == ["Mild"] * 3 + ["Minimal"]
    studies = [study.animals.cohorts[place].study.name for place in study.animals.cohort_of]
    assert studies == [*"A" * 8, *"B" * 8, *["Now"] * 8]


def test_the_current_study_is_named_by_the_export_s_own_column():
    source = export().rename(columns={"STUDYID": "SPREFID"})
    assert read_study(source, current_where="SPREFID=Now").name == "Now"


def test_one_study_needs_no_condition():
    assert counts_of(read_study(export(["Now"]))) == ([], [[3, 1, 0], [1, 0, 3]])


def test_send_studies_give_the_review_of_their_table(laboratory):
    options = {"current_where": "Study=SIM-13", "where": "Organ=LIVER"}
    direct, stepwise = (read_study(s, **options) for s in (laboratory, hcl.tabulate(laboratory)))
    assert direct.groups == stepwise.groups
    for one, other in zip(direct.endpoints, stepwise.endpoints, strict=True):
        assert (one.by, one.dosing, one.modifiers) == (other.by, other.dosing, other.modifiers)
        assert (one.history.tolist(), str(one.current)) == (
            other.history.tolist(),
            str(other.current),
        )
    affected = sum(each.affected(n) for each in direct.endpoints for n in each.current.values())
    assert len(direct.findings.query("organ == 'LIVER'")) == affected


def test_a_condition_chooses_an_export_s_animals_but_narrows_only_the_history():
    rows = export().assign(Room=[1, 1, 1, 2] * 6, Strain=["SD"] * 8 + ["Han"] * 8 + ["F344"] * 8)
    study = read_study(rows, current_where="Study=Now", where=["Room=1", "Strain=SD"])
    assert counts_of(study) == ([[2, 1, 0]], [[2, 1, 0], [0, 0, 3]])


def test_warnings_from_counting_reach_the_report():
    review = hcl.review(export(["Now"]).replace("Cyst", "Nothing much").assign(Grade=""), rng=1)
    assert any("is not understood" in text for text in review.warnings)
    assert "is not understood" in review.html


def test_the_record_names_every_file_and_its_command_repeats_the_review(cli):
    Path("lab").mkdir()
    export(["Now"]).rename(columns={"Organ": "Site"}).to_csv("lab/new.csv", index=False)
    export(["A"]).rename(columns={"Organ": "Site"}).to_csv("lab/old.csv", index=False)
    Path("lab/terms.csv").write_text("Finding,New finding\nCyst,Cavity\n")
    flags = "--current-where Study=Now --organ Site --mapping lab/terms.csv --workers 1"
    first = cli(f"review lab/old.csv lab/new.csv {flags} --format json").json
    record = first["review"]["record"]
    assert abs(date.fromisoformat(record["Date of the run"]) - date.today()).days <= 1
    assert "cavity" in record["Mapping 1"].lower()
    for path in Path("lab").iterdir():
        assert hashlib.sha256(path.read_bytes()).hexdigest() in str(record)
        path.rename(path.name)
    again = cli(shlex.join(shlex.split(first["review"]["command"])[1:]) + " --format json").json
    assert again["results"] == first["results"]


def test_no_input_is_replaced_by_the_review(tmp_path):
    export(["Now"]).to_csv(tmp_path / "study.csv", index=False)
    (tmp_path / "terms.csv").write_text("Finding,New finding\nCyst,Cavity\n")
    review = hcl.review(tmp_path / "study.csv", mapping=tmp_path / "terms.csv", rng=1)
    for name in ("study.csv", "terms.csv"):
        with pytest.raises(hcl.InputError, match="is the input file"):
            review.save(tmp_path / name)


def test_an_option_for_counting_is_refused_on_a_table_of_counts():
    with pytest.raises(hcl.InputError, match="--studies can only be used on SEND"):
        read_study(hcl.tabulate(export(["Now"])), studies="studies.csv")
