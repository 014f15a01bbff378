"""Tumours, directions and sides: what makes two results one finding, or two."""

import pytest
from send_studies import HEAD, lines, record_of, study

import hclimits as hcl

FOUR = {"dm": "USUBJID,SEX,SETCD|a,F,1|b,F,1|c,F,1|d,F,1", "ta": None, "ds": None}
FOUR |= {"tx": "SETCD,TXPARMCD,TXVAL|1,TRTDOS,0"}


def count(source, **options):
    """Affected and examined, by organ and finding."""
    rows = hcl.tabulate(source, **options).query("Finding != ''").to_dict("records")
    return {(r["Organ"], r["Finding"]): (r["Examined"] - r["None"], r["Examined"]) for r in rows}


def export(*rows, columns=""):
    return lines("|".join([HEAD + columns, *rows]))


@pytest.mark.parametrize(
    ("finding", "category", "is_tumour"),
    [
        ("Myelomalacia", "", False),
        ("Adenomyosis", "", False),
        ("Proliferation, stroma", "", False),
        ("Hamartoma", "", False),
        ("Benign hyperplasia", "", False),
        ("Tumor-like nodule", "", False),
        ("Pseudolymphoma", "", False),
        ("Atrophy, secondary to lymphoma", "", False),
        ("Atrophy", "Secondary", False),
        ("Amyloid", "Systemic", False),
        ("Papilloma", "NON-NEOPLASTIC", False),
        ("Myeloma", "NON-NEOPLASTIC", False),
        ("Polyp", "BENIGN", True),
        ("Polyp", "Neoplastic", True),
        ("Polyp, benign", "", True),
        ("Fibroadenoma", "", True),
        ("Schwannoma", "UNDETERMINED", True),
        ("Leberzellkarzinom", "", True),
    ],
)
def test_the_category_says_what_is_a_tumour_and_else_a_whole_word(finding, category, is_tumour):
    rows = [f"A,{n},Skin,Normal,,,{'Control' if n < 5 else 'High'}" for n in range(9)]
    rows += [f'A,9,Skin,"{finding}",,{category},High']
    review = hcl.review(export(*rows, columns=",MIRESCAT,Group"), rng=1)
    assert review.effects[["Organ", "Finding"]].values.tolist() == [["SKIN", finding.upper()]]
    assert ("a tumour<" in review.html) == is_tumour


def test_a_tumour_s_name_against_its_category_is_pointed_out(folder):
    rows = export("A,1,Skin,Normal,,", "A,2,Skin,Lymphoma,,Non-neoplastic", columns=",MIRESCAT")
    assert "'Lymphoma' is named like a tumour" in record_of(rows, folder)[1]


def test_a_category_that_even_normal_organs_have_says_nothing():
    rows = ["A,1,Lung,Normal,,NON-NEOPLASTIC", "A,2,Skin,Lymphoma,,NON-NEOPLASTIC"]
    assert count(export(*rows, columns=",MIRESCAT")) == {("SYSTEMIC NEOPLASMS", "LYMPHOMA"): (1, 2)}


@pytest.mark.parametrize(
    ("in_mi", "in_tf", "agree"),
    [
        ('UTERUS,"LEIOMYOMA, BENIGN"', "UTERUS,LEIOMYOMA", True),
        ("UTERUS,Leiomyoma", 'UTERUS,"LEIOMYOMA, BENIGN"', True),
        ("Left adrenal,Cortical adenoma", '"GLAND, ADRENAL","ADENOMA, CORTICAL, BENIGN"', True),
        ("SPLEEN,Malignant lymphoma", "SYSTEMIC NEOPLASMS,LYMPHOMA", True),
        ("LUNG,Carcinoma", 'LUNG,"CARCINOMA, METASTATIC"', True),
        ("UTERUS,Polyp", 'UTERUS,"POLYP, BENIGN"', True),
        ("UTERUS,LEIOMYOMA", "CECUM,LEIOMYOMA", False),
        ("SKIN,Fibrosis", "SKIN,FIBROMA", False),
        ('SKIN,"SCHWANNOMA, BENIGN"', 'SKIN,"SCHWANNOMA, MALIGNANT"', False),
    ],
)
def test_tf_agrees_if_the_animal_has_that_tumour_in_that_organ(folder, in_mi, in_tf, agree):
    mi, tf = f"USUBJID,MISPEC,MISTRESC|a,{in_mi}", f"USUBJID,TFSPEC,TFSTRESC|a,{in_tf}"
    assert ("MI lacks" not in record_of(study(folder, **FOUR, mi=mi, tf=tf), folder)[1]) == agree


def test_modifiers_of_another_test_are_not_said_to_lack_their_result(folder):
    mi = "USUBJID,MISEQ,MITESTCD,MISPEC,MISTRESC|a,1,MIEXAM,LUNG,Edema|a,2,STAGE,VAGINA,Estrus"
    suppmi = "USUBJID,IDVAR,IDVARVAL,QNAM,QVAL|a,MISEQ,2,MIRESMOD,late"
    assert "no result in" not in record_of(study(folder, **FOUR, mi=mi, suppmi=suppmi), folder)[1]


def test_increased_and_decreased_make_two_findings(folder):
    mi = "USUBJID,MISEQ,MISPEC,MISTRESC,MIORRES|a,1,SPLEEN,Cellularity,|b,1,SPLEEN,Cellularity,"
    mi += '|c,1,SPLEEN,Cellularity,"Cellularity; decreased, mild"|d,1,SPLEEN,Increased pigment,'
    suppmi = "USUBJID,IDVAR,IDVARVAL,QNAM,QVAL|a,MISEQ,1,MIRESMOD,diffuse; Increased"
    suppmi += "|b,MISEQ,1,MIRESMOD,lymphoid reduced|d,MISEQ,1,MIRESMOD,increased"
    assert count(study(folder, **FOUR, mi=mi, suppmi=suppmi)) == {
        ("SPLEEN", "CELLULARITY, DECREASED"): (2, 4),
        ("SPLEEN", "CELLULARITY, INCREASED"): (1, 4),
        ("SPLEEN", "INCREASED PIGMENT"): (1, 4),
    }


def test_an_increase_alone_keeps_the_name_that_a_history_has_for_it():
    rows = ["A,1,Spleen,Normal,,", "A,2,Spleen,Hematopoiesis,1,increased"]
    assert count(export(*rows, columns=",Modifier")) == {("SPLEEN", "HEMATOPOIESIS"): (1, 2)}


def test_the_direction_of_something_that_comes_with_a_finding_is_not_the_finding_s():
    rows = ["A,1,Thyroid,Normal,,", "A,2,Thyroid,Hypertrophy,1,with decreased colloid"]
    assert count(export(*rows, columns=",Modifier")) == {("THYROID", "HYPERTROPHY"): (1, 2)}


@pytest.mark.parametrize(
    "names",
    [
        ("Kidney, left", "Kidney, right"),
        ("Left kidney", "RIGHT KIDNEY"),
        ("Kidney (L)", "Kidney (R)"),
        ("Kidney - left", "Kidney rt."),
        ("KIDNEY_LEFT", "Kidney, left and right"),
    ],
)
def test_left_and_right_are_one_organ(names):
    results = [("Cyst", "Cyst"), ("Cyst", "Normal"), ("Not examined", "Cyst"), ("Normal", "Normal")]
    rows = [
        f'A,{animal},"{organ}",{result},'
        for animal, own in enumerate(results)
        for organ, result in zip(names, own, strict=True)
    ]
    assert count(export(*rows)) == {("KIDNEY", "CYST"): (3, 4)}


def test_a_side_in_a_finding_s_name_is_a_modifier():
    names = [
        "Atrophy, unilateral",
        "Bilateral atrophy",
        "Atrophy, left testis",
        "Atrophy, one of pair",
    ]
    rows = [f'A,{n},Testis,"{name}",1' for n, name in enumerate([*names, "Normal"])]
    table = hcl.tabulate(export(*rows))
    assert table[["Finding", "Modifiers", "Examined", "None"]].values.tolist() == [
        ["ATROPHY", "unilateral (2); bilateral (1); left (1)", 5, 1]
    ]


@pytest.mark.parametrize(
    ("organ", "finding"),
    [
        ("Heart", "Dilatation, right ventricle"),
        ("Heart, left atrium", "Thrombus"),
        ("Liver, left lobe", "Torsion"),
        ("Bone marrow", "Left shift"),
        ("Injection site, left", "Fibrosis"),
    ],
)
def test_a_side_that_is_not_one_of_a_pair_stays(organ, finding):
    rows = [f'A,1,"{organ}",Normal,', f'A,2,"{organ}","{finding}",']
    assert count(export(*rows)) == {(organ.upper(), finding.upper()): (1, 2)}


def test_a_mapping_may_name_a_term_with_its_side_or_without():
    rows = ['A,1,"Ren, left","Cyst, left",', 'A,2,"Ren, right",Cysts,', "A,3,Kidney,Normal,"]
    mapping = lines('Organ,Finding,New organ,New finding|Ren,,Kidney,|,"Cyst, left",,Cysts')
    assert count(export(*rows), mapping=mapping) == {("KIDNEY", "CYSTS"): (2, 3)}


@pytest.mark.parametrize(
    "remark",
    [
        "One of pair missing",
        "Only one of pair available",
        "One of a pair not present in section.",
        "Only one adrenal examined",
    ],
)
def test_one_of_a_pair_is_an_examination_and_no_finding(remark):
    rows = export(f"A,1,Adrenal,{remark},", "A,2,Adrenal,Cyst,", "A,3,Adrenal,Normal,")
    assert count(rows) == {("ADRENAL", "CYST"): (1, 3)}


@pytest.mark.parametrize("column", ["MIANTREG", "MILAT", "FOCID"])
def test_dosing_sites_stay_apart_and_kidneys_do_not(folder, column):
    rows = ["a,INJECTION SITE,Edema,LEFT", "a,INJECTION SITE,Edema,RIGHT", "a,KIDNEY,Cyst,LEFT"]
    rows += ["b,INJECTION SITE,Normal,LEFT", "b,INJECTION SITE,Edema,RIGHT", "b,KIDNEY,Cyst,RIGHT"]
    mi = "|".join([f"USUBJID,MISPEC,MISTRESC,{column}", *rows])
    exported = "|".join([f"STUDYID,USUBJID,MISPEC,MISTRESC,{column}", *(f"A,{r}" for r in rows)])
    for source in (study(folder, **FOUR, mi=mi), lines(exported)):
        assert count(source) == {
            ("INJECTION SITE (LEFT)", "EDEMA"): (1, 2),
            ("INJECTION SITE (RIGHT)", "EDEMA"): (2, 2),
            ("KIDNEY", "CYST"): (2, 2),
        }


@pytest.mark.parametrize("sex", ["M", "F"])
@pytest.mark.parametrize("organ", ["GLAND, PREPUTIAL/GLAND, CLITORAL", "Testis/ovary"])
def test_an_organ_that_names_both_sexes_belongs_to_both(folder, sex, organ):
    ma = f'USUBJID,MASPEC,MASTRESC|a,"{organ}",Enlarged|b,ALL TISSUES,NORMAL'
    source = study(folder, **FOUR | {"dm": FOUR["dm"].replace("F", sex)}, ma=ma)
    assert count(source, domain="MA") == {(organ.upper(), "ENLARGED"): (1, 2)}
