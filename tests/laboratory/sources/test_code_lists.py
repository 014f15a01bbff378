"""SEND's coded values are looked up, and the tables hold every term of the terminology."""

import pandas as pd
import pytest
from send_studies import lines, study

import hclimits as hcl
from hclimits.laboratory.sources import code_lists, neoplasms
from hclimits.laboratory.sources.packages import find_packages
from hclimits.laboratory.sources.send import read_send_study
from hclimits.laboratory.sources.terms import is_tumour, read_grade
from hclimits.laboratory.sources.tumour_pairs import group_tumours

NEOPLASMS = {f"{name}, BENIGN" for name in neoplasms.BENIGN}
NEOPLASMS |= {f"{name}, MALIGNANT" for name in neoplasms.MALIGNANT}
PLAIN = {
    "tx": "SETCD,SET,TXPARMCD,TXVAL|1,One,TRTDOS,0|2,Two,TRTDOS,5|3,Three,TRTDOS,50",
    "dm": "USUBJID,SEX,SETCD|a,M,1|b,M,2|c,M,3|d,M,3",
    "ta": "",
    "ds": "USUBJID,DSDECOD,DSSTDY" + "".join(f"|{a},TERMINAL SACRIFICE,92" for a in "abcd"),
    "mi": "USUBJID,MISPEC,MISTRESC|a,LUNG,NORMAL|b,LUNG,NORMAL|c,LUNG,EDEMA|d,LUNG,NORMAL",
}


@pytest.fixture(scope="module")
def terms(reference_folder):
    file = reference_folder / "send_terminology.tsv.gz"
    table = pd.read_csv(file, sep="\t", keep_default_na=False)
    table = table.rename(columns={"CDISC Submission Value": "term", "Codelist Code": "list"})
    codes = table[table["list"] == ""].set_index("term")["Code"]
    return lambda name: set(table["term"][table["list"] == codes[name]])


def read(folder, domain="MI", **changes):
    package = next(find_packages(study(folder, **PLAIN | changes)))
    return read_send_study(package, domain, None)


def review(folder, **changes):
    return hcl.review(study(folder, **PLAIN | changes), rng=1, workers=1)


@pytest.mark.parametrize(
    ("name", "table"),
    [
        ("FREQ", code_lists.FREQUENCIES),
        ("LAT", code_lists.LATERALITIES),
        ("PORTOT", code_lists.PORTIONS),
        ("MIRESCAT", code_lists.CATEGORIES),
        ("NY", code_lists.ANSWERS),
        ("ND", code_lists.STATUSES),
        ("MITESTCD", code_lists.MICROSCOPIC_TESTS),
        ("MATESTCD", code_lists.MACROSCOPIC_TESTS),
        ("OMTESTCD", code_lists.ORGAN_TESTS),
        ("BWTESTCD", code_lists.BODY_TESTS),
        ("STCNTRL", code_lists.CONTROL_KINDS),
        ("NEOPLASM", NEOPLASMS),
    ],
)
def test_a_table_has_the_terms_of_its_code_list(terms, name, table):
    assert set(table) == terms(name)


def test_each_severity_has_its_step_and_scale(terms):
    for term in terms("SEV"):
        assert read_grade(term)[:2] == tuple(map(int, term.split(" OF ")))


def test_each_neoplasm_is_a_tumour_and_pairs_with_its_other_behaviour():
    assert all(map(is_tumour, NEOPLASMS))
    for name in neoplasms.BENIGN & neoplasms.MALIGNANT:
        pair = [f"{name}, BENIGN", f"{name}, MALIGNANT"]
        assert list(group_tumours(pair)) == [pair]
    coded = {name for names in neoplasms.CELL_TYPES for name in names if name.isupper()}
    assert coded <= neoplasms.BENIGN | neoplasms.MALIGNANT


@pytest.mark.parametrize(
    ("benign", "malignant", "is_pair"),
    [
        ("SYNOVIOMA, BENIGN", "SARCOMA, SYNOVIAL, MALIGNANT", True),
        ("ADENOMA, SEBACEOUS, BENIGN", "SEBACEOUS GLAND CARCINOMA", True),
        ("PINEOCYTOMA", "PINEOBLASTOMA", True),
        ("BILE DUCT ADENOMA", "CHOLANGIOCARCINOMA", True),
        ("ENDOMETRIAL STROMAL POLYP", "ENDOMETRIAL STROMAL SARCOMA", True),
        ("INTERSTITIAL CELL ADENOMA", "LEYDIG CELL TUMOR, MALIGNANT", True),
        ("ADENOMA, C-CELL, BENIGN", "CARCINOMA, FOLLICULAR CELL, MALIGNANT", False),
        ("CHOLANGIOMA, BENIGN", "CARCINOMA, HEPATOCELLULAR, MALIGNANT", False),
        ("LYMPHOMA", "LYMPHOSARCOMA", False),
    ],
)
def test_tumours_pair_by_cell_type(benign, malignant, is_pair):
    assert list(group_tumours([malignant, benign])) == [[benign, malignant]] * is_pair


def test_a_pair_in_two_regions_counts_once_an_animal_for_the_organ(tmp_path):
    mi = """USUBJID,MISPEC,MIANTREG,MISTRESC|a,SKIN,HEAD,NORMAL|b,SKIN,BACK,NORMAL
        |c,SKIN,HEAD,LIPOMA|c,SKIN,BACK,LIPOSARCOMA|d,SKIN,BACK,LIPOMA"""
    rows = review(tmp_path, mi=mi).to_frame().query("Finding == 'LIPOMA OR LIPOSARCOMA'")
    assert set(rows["Organ"]) == {"SKIN"}
    assert rows.query("group == 'Three'")[["affected", "examined"]].values.tolist() == [[2, 2]]


@pytest.mark.parametrize(
    ("one", "other", "shown"),
    [
        ("4 TIMES PER WEEK", "6 TIMES PER WEEK", ["four times weekly", "six times weekly"]),
        ("Q72H", "Q3D", []),
        ("Q7D", "9 TIMES PER WEEK", ["weekly", "9 times per week", "FREQ does not have"]),
    ],
)
def test_each_frequency_is_a_series(tmp_path, one, other, shown):
    found = review(tmp_path, tx=f"{PLAIN['tx']}|2,Two,PDOSFRQ,{one}|3,Three,PDOSFRQ,{other}")
    text = " ".join(f"{found} {found.warnings}".split())
    assert all(words in text for words in shown)
    assert ("Each series of doses" in text) == bool(shown)


@pytest.mark.parametrize(
    ("qualifiers", "names", "is_named"),
    [
        (",ENTIRE,", {"KIDNEY"}, False),
        (",HEMI,", {"KIDNEY (HEMI)"}, False),
        ("IPSILATERAL,,", {"KIDNEY (IPSILATERAL)"}, False),
        ("LEFT,SINGLE,", {"KIDNEY (LEFT)"}, False),
        (",,No", set(), False),
        (",SLICE,", {"KIDNEY (SLICE)"}, True),
        (",,POOR", set(), True),
    ],
)
def test_only_a_whole_usable_organ_has_the_organs_name(tmp_path, qualifiers, names, is_named):
    om = f"USUBJID,OMSPEC,OMSTRESN,OMLAT,OMPORTOT,OMSPCUFL|a,KIDNEY,1.5,{qualifiers}"
    found = read(tmp_path, om=om)
    assert {quantity.name for quantity in found.animals[0].measurements} == names
    assert any(line.needs_check for line in found.record) == is_named


def test_the_body_weight_may_have_a_nominal_day_and_is_not_an_adjusted_one(tmp_path):
    bw = "USUBJID,BWTESTCD,BWSTRESN,BWNOMDY|a,BW,200,50|a,BW,300,91|a,BWADJGU,250,92"
    weights = (
        read(tmp_path, om="USUBJID,OMSPEC,OMSTRESN|a,HEART,1.5", bw=bw).animals[0].measurements
    )
    assert weights["BODY", "absolute", "g"] == 300


def test_a_sampled_set_is_a_satellite_unless_it_was_examined(tmp_path):
    tx = f"{PLAIN['tx']}|3,Three,TKDESC,TK|4,Three,TRTDOS,50|4,Three,TKDESC,TK"
    found = read(tmp_path, tx=tx, dm=f"{PLAIN['dm']}|e,M,4")
    assert [animal.name for animal in found.animals if animal.stated_group.satellite] == ["e"]


@pytest.mark.parametrize(
    ("relrec", "correlates"),
    [
        ("MA,,MAREFID,,R|MI,,MIGRPID,,R", ("LUNG: EDEMA",)),
        ("MA,,MAREFID,,R|MI,,MIGRPID,,OTHER", ()),
        ("MA,c,MAREFID,7,R|MI,c,MISPEC,HEART,R", ("HEART: FIBROSIS",)),
    ],
)
def test_relrec_links_by_any_column(tmp_path, relrec, correlates):
    found = read(
        tmp_path,
        mi="USUBJID,MISPEC,MISTRESC,MIGRPID|c,LUNG,EDEMA,7|c,HEART,FIBROSIS,8|d,LUNG,CYST,7",
        ma="USUBJID,MASPEC,MASTRESC,MAREFID|c,LUNG,HEAVY,7",
        relrec=f"RDOMAIN,USUBJID,IDVAR,IDVARVAL,RELID|{relrec}",
    )
    assert found.animals[2].gross == [("LUNG", "HEAVY", correlates)]


def test_gross_findings_keep_their_sites_and_missing_parts(tmp_path):
    ma = """USUBJID,MASPEC,MASTRESC,MASTAT,FOCID|a,SKIN,SCAB,,PATCH 1|a,SKIN,SCAB,,PATCH 2
        |a,EAR,MISSING,,|a,EYE,MISSING,NOT DONE,|a,TAIL,NOT EXAMINED,,"""
    organs = [finding.organ for finding in read(tmp_path, ma=ma).animals[0].gross]
    assert organs == ["SKIN (PATCH 1)", "SKIN (PATCH 2)", "EAR"]


@pytest.mark.parametrize(("column", "advised"), [("MISTAT", "NOT DONE"), ("MISPCUFL", "N")])
def test_an_unknown_status_stops_and_the_advice_works(tmp_path, column, advised):
    mi = f"USUBJID,MISPEC,MISTRESC,{column}|c,LUNG,NORMAL,|d,LUNG,NORMAL,"
    with pytest.raises(hcl.InputError, match=f"{column} has 'PENDING'.*Write {advised} there"):
        read(tmp_path / "odd", mi=f"{mi}PENDING")
    assert hcl.tabulate(study(tmp_path, **PLAIN | {"mi": mi + advised}))["Examined"].tolist() == [1]


def test_a_workbook_of_domains_is_the_same_study_as_their_files(tmp_path):
    with pd.ExcelWriter(book := tmp_path / "study.xlsx") as writer:
        for domain in ("tx", "dm", "ds", "mi"):
            frame = pd.read_csv(lines(PLAIN[domain])).assign(STUDYID="S1")
            frame.to_excel(writer, sheet_name=domain, index=False)
    expected = hcl.tabulate(study(tmp_path, **PLAIN, ts=""))
    pd.testing.assert_frame_equal(hcl.tabulate(book), expected)
