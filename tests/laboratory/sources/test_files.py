"""Every study and every part of one is read, or named as left out."""

import io
import shutil
import zipfile

import numpy as np
import pandas as pd
import pytest
from send_studies import COUNTS, DOMAINS, HEAD, lines, record_of, study, write_domain
from support import FIXTURES

import hclimits as hcl
from hclimits.laboratory.sources import packages

GRADES = ["MINIMAL", "MILD", "MODERATE", "MARKED", "SEVERE"]
FATES = ["TERMINAL SACRIFICE", "INTERIM SACRIFICE", "RECOVERY SACRIFICE"]


def random_laboratory(rng):
    """A row per study, animal, organ and result."""
    rows = []
    for name, animal in ((name, n) for name in ("X1", "X2") for n in range(16)):
        who = name, f"{name}-{animal}", rng.choice([*"MF"]), str(animal % 3 * 10), rng.choice(FATES)
        for organ in ("LIVER", "SKIN", "EYE"):
            found = [f for f in ("CYST", "ULCER", "CYST") if rng.random() < 0.2]
            other = "NOT EXAMINED" if rng.random() < 0.1 else "NORMAL"
            rows += [(*who, organ, f, rng.choice(GRADES)) for f in found] or [
                (*who, organ, other, "")
            ]
    names = ["STUDYID", "USUBJID", "SEX", "TRTDOS", "DSDECOD", "MISPEC", "MISTRESC", "MISEV"]
    return pd.DataFrame(rows, columns=names).map(str)


def write_send(rows, folder, form):
    for name, own in rows.assign(SETCD=rows["TRTDOS"]).groupby("STUDYID"):
        (folder / name).mkdir(parents=True)
        sets = own.assign(SET=own["TRTDOS"], TXPARMCD="TRTDOS", TXVAL=own["TRTDOS"])
        domains = {
            "dm": own[["USUBJID", "SEX", "SETCD"]].drop_duplicates(),
            "ds": own[["USUBJID", "DSDECOD"]].drop_duplicates(),
            "tx": sets[["SETCD", "SET", "TXPARMCD", "TXVAL"]].drop_duplicates(),
            "mi": own[["USUBJID", "MISPEC", "MISTRESC", "MISEV"]],
        }
        for domain, frame in domains.items():
            write_domain(frame.assign(STUDYID=name), folder / name / f"{domain}.{form}")
    return folder


@pytest.mark.parametrize("seed", range(4))
def test_a_random_laboratory_gives_one_table_in_every_form(folder, seed):
    rows = random_laboratory(np.random.default_rng(seed))
    table = hcl.tabulate(rows.sample(frac=1, random_state=seed).sort_values("STUDYID"))
    for form in ("xpt", "json", "ndjson"):
        pd.testing.assert_frame_equal(hcl.tabulate(write_send(rows, folder / form, form)), table)
    seen = rows[rows["MISTRESC"] != "NOT EXAMINED"]
    cysts = seen.query("MISTRESC == 'CYST'").assign(step=lambda x: x["MISEV"].map(GRADES.index))
    highest = cysts.groupby(["USUBJID", "MISPEC"])["step"].max()
    totals = table.query("Finding == 'CYST'")[COUNTS].sum()
    assert totals["Examined"] == len(seen.drop_duplicates(["USUBJID", "MISPEC"]))
    assert totals.iloc[2:7].tolist() == np.bincount(highest, minlength=5).tolist()


def test_the_parts_of_a_split_domain_are_joined(folder):
    head, *rows = (row.strip() for row in DOMAINS["mi"].split("|"))
    parts = {"mi_1": "|".join([head, *rows[:4]]), "mi_2": "|".join([head, *rows[4:]])}
    split = hcl.tabulate(study(folder / "split", mi=None, **parts))
    assert split.equals(hcl.tabulate(study(folder)))


def test_two_forms_of_a_domain_must_agree(folder):
    other = study(folder / "other", form="json", mi="USUBJID,MISPEC,MISTRESC|a,LIVER,Cyst")
    shutil.copy(other / "MI.json", source := study(folder))
    with pytest.raises(hcl.InputError, match="hold different rows"):
        hcl.tabulate(source)


def test_dataset_json_that_lacks_rows_it_states_is_refused(folder):
    file = study(folder, form="ndjson") / "MI.ndjson"
    file.write_text(file.read_text().rsplit("\n", 1)[0])
    with pytest.raises(hcl.InputError, match="states 9 rows but has 8"):
        hcl.tabulate(file.parent)


def zipped(files):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return data.getvalue()


def test_zips_are_read_to_a_stated_depth_and_size_and_the_rest_is_named(folder, monkeypatch):
    first, second = ({f.name: f.read_bytes() for f in study(folder, n).iterdir()} for n in "AB")
    inner = zipped({"third.zip": zipped(first | {"fourth.zip": zipped(second)})})
    (folder / "all.zip").write_bytes(zipped({"second.zip": inner, "old.7z": b"7z"}))
    table, record = record_of("all.zip", folder)
    assert set(table["Study"]) == {"A"}
    assert "zips are read 3 deep" in record
    assert "old.7z" in record
    monkeypatch.setattr(packages, "MOST_UNPACKED_BYTES", len(inner))
    with pytest.raises(hcl.InputError, match="bytes when unpacked"):
        hcl.tabulate("all.zip")


def test_text_in_another_encoding_is_doubted_until_it_is_named(folder):
    file = study(folder, mi="USUBJID,MISPEC,MISTRESC|a,LIVER,zzzzzz|b,LIVER,NORMAL") / "MI.xpt"
    file.write_bytes(file.read_bytes().replace(b"zzzzzz", "некроз".encode("cp1251")))
    assert "--encoding" in record_of(file.parent, folder)[1]
    assert hcl.tabulate(file.parent, encoding="cp1251")["Finding"].tolist() == ["некроз".upper()]


def test_the_first_row_of_a_mapping_or_a_table_of_studies_is_its_header():
    rows = f"{HEAD}|A,1,Liver,Normal,|A,2,Liver,Cyst,slight|B,1,Liver,Normal,|B,2,Liver,Cyst,3"
    aids = {
        "mapping": "Grade,New grade|slight,Minimal|3,5",
        "studies": "Study,Duration|A,long|B,28",
    }
    table = hcl.tabulate(lines(rows), **{name: lines(text) for name, text in aids.items()})
    assert table[["Duration", "Minimal", "Severe"]].values.tolist() == [
        ["LONG", 1, 0],
        ["28", 0, 1],
    ]


def test_a_start_that_excel_shows_as_a_number_is_read_as_its_date():
    rows = lines(f"{HEAD}|A,1,Liver,Normal,|A,2,Liver,Cyst,slight")
    # Excel's day 25,569 is 1 January 1970, and the next 50 years have 12 leap days.
    starts = lines(f"Study,Start|A,{25_569 + 50 * 365 + 12}")
    assert hcl.tabulate(rows, studies=starts)["Start"].tolist() == ["2020-01-01"]


def test_a_table_and_a_mapping_of_release_1_1_still_read():
    old = FIXTURES / "findings_format_1"
    table = pd.read_csv(old / "table.csv", keep_default_na=False)
    again = hcl.tabulate(old / "export.csv", mapping=old / "mapping.xlsx")
    assert again[table.columns].astype(str).equals(table.astype(str))
    reviewed = hcl.review(old / "table.csv", current_where="Study=E").to_frame()
    assert reviewed[["affected", "history_affected"]].values.tolist() == [[1, 4], [4, 4]]
