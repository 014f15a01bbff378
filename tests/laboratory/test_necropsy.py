"""Organ weights, gross findings and early deaths, from the files to the finished report."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from finished import numbers_in, read_word, the_row
from reviews import EFFECTS, Files, rounded_up
from scipy import stats
from send_studies import study

import hclimits as hcl
from hclimits.bayes.measurement.quick_limits import fit_means
from hclimits.core.samples import Sample

LIVERS = {
    "c": [9.0, 10.0, 11.0, 10.4],
    "l": [10.0, 11.5, 10.6, 11.1],
    "h": [14.0, 15.5, 14.8, 13.9],
}
BODIES = {"c": [400, 410, 390, 404], "l": [398, 420, 405, 401], "h": [380, 395, 370, 385]}
NAMES = [(group, n) for group in LIVERS for n in range(4)]


def table(head, rows):
    return "|".join([head, *(",".join(map(str, row)) for row in rows)])


def send(folder, **changes):
    """Only the control and the top dose were examined under the microscope."""
    weights = [(f"{g}{n}", "WEIGHT", "LIVER", "", LIVERS[g][n], "g", "") for g, n in NAMES]
    weights += [(f"{g}{n}", "WEIGHT", "BRAIN", "", 2000, "mg", "") for g, n in NAMES]
    weights += [("c0", "WEIGHT", "KIDNEY", side, 1.5, "g", "") for side in ("LEFT", "RIGHT")]
    weights += [
        ("c1", "WEIGHT", "KIDNEY", "", 9, "g", "Y"),
        ("h4", "WEIGHT", "LIVER", "", 5, "g", ""),
    ]
    bodies = [(f"{g}{n}", "TERMBW", BODIES[g][n] / 1000, "kg") for g, n in NAMES]
    results = [(f"c{n}", "LIVER", "NORMAL", "", "", n) for n in range(4)]
    results += [(f"h{n}", "LIVER", "HYPERTROPHY", "MILD", "", n) for n in range(5)]
    domains = {
        "tx": "SETCD,SET,TXPARMCD,TXVAL|c,Control,TRTDOS,0|l,Low,TRTDOS,10|h,High,TRTDOS,100",
        "dm": table("USUBJID,SEX,SETCD", [(f"{g}{n}", "M", g) for g, n in NAMES])
        + "|h4,M,h|l4,M,l|tk,M,c",
        "ds": table(
            "USUBJID,DSDECOD,DSSTDY", [(f"{g}{n}", "TERMINAL SACRIFICE", 29) for g, n in NAMES]
        )
        + "|h4,FOUND DEAD,12|l4,ACCIDENTAL DEATH,3|tk,TERMINAL SACRIFICE,29",
        "dd": "USUBJID,DDSTRESC|h4,HEPATIC FAILURE",
        "mi": table("USUBJID,MISPEC,MISTRESC,MISEV,MISPID,MISEQ", results)
        + "|h1,LIVER,ADENOMA,,mass 1,9",
        "ma": "USUBJID,MASPEC,MASTRESC,MASPID,MASEQ|c0,LIVER,NORMAL,,1|c1,LIVER,NORMAL,,1"
        "|h0,LIVER,Enlarged,,1|h1,LIVER,ENLARGED,,1|h1,LIVER,Mass,mass 1,2|h2,LIVER,NORMAL,,1",
        "relrec": "RDOMAIN,USUBJID,IDVAR,IDVARVAL,RELID|MA,h0,MASEQ,1,A|MI,h0,MISEQ,0,A",
        "om": table("USUBJID,OMTESTCD,OMSPEC,OMLAT,OMSTRESN,OMSTRESU,OMEXCLFL", weights),
        "bw": table("USUBJID,BWTESTCD,BWSTRESN,BWSTRESU", [*bodies, ("tk", "TERMBW", 9, "kg")]),
        "ta": "",
    }
    return study(folder, "Now", **domains | changes)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return Files(send(tmp_path_factory.mktemp("necropsy")))


@pytest.fixture(params=["word", "page"])
def document(request, files):
    return getattr(files, request.param)


def compute_unpooled_dunnett(control, doses):
    """Return the chance that any of the correlated scores exceeds each Welch test's."""
    errors = stats.sem(control) ** 2 + np.diag([stats.sem(dose) ** 2 for dose in doses])
    scores = stats.multivariate_normal(cov=errors, seed=1, allow_singular=True)
    welch = [stats.ttest_ind(dose, control, equal_var=False).pvalue for dose in doses]
    bounds = np.outer(stats.norm.isf(np.divide(welch, 2)), np.sqrt(errors.diagonal()))
    return [1 - scores.cdf(bound, lower_limit=-bound) for bound in bounds]


def test_the_weights_of_a_study_by_hand(files):
    weights = files.review.weights.set_index(["Organ", "measure"]).sort_index(kind="stable")
    ratios = {g: 100 * np.divide(LIVERS[g], BODIES[g]) for g in LIVERS}
    brains = {g: 50 * np.array(LIVERS[g]) for g in LIVERS}
    for measure, values in {"absolute": LIVERS, "to body": ratios, "to brain": brains}.items():
        own, (control, *doses) = weights.loc["LIVER", measure], values.values()
        assert own["group"].tolist() == ["Control", "Low", "High"]
        assert own["examined"].tolist() == [4, 4, 4]
        assert own["mean"].tolist() == pytest.approx(list(map(np.mean, values.values())))
        assert own["sd"].tolist() == pytest.approx([np.std(v, ddof=1) for v in values.values()])
        expected = compute_unpooled_dunnett(control, doses)
        assert own["p_value"].tolist()[1:] == pytest.approx(expected, abs=1e-3)
    assert weights.loc[[("KIDNEY", "absolute")], ["examined", "mean"]].values.tolist() == [[1, 3]]
    assert weights.loc["BODY", "absolute"]["examined"].tolist() == [4, 4, 4]


def test_the_report_shows_the_weights_and_sets_them_beside_the_finding(files, document):
    change = 100 * (np.mean(LIVERS["h"]) / np.mean(LIVERS["c"]) - 1)
    ratios = (np.mean(np.divide(LIVERS[group], BODIES[group])) for group in "hc")
    relative = 100 * (next(ratios) / next(ratios) - 1)
    assert document.row("Liver weight", "Call")["High"] == f"{change:+.0f} ({relative:+.0f})"
    own = the_row(files.sheets["Organ weights"], Organ="LIVER", measure="absolute", group="Low")
    assert own["mean"] == pytest.approx(10.8)
    for part in (document.under(EFFECTS), document.under("Organ weights")):
        rows = part.rows("High")
        first = next(n for n, row in enumerate(rows) if row.name == "LIVER, weighed")
        sizes, means, changes = rows[first : first + 3]
        assert sizes.under("Males") == ["4", "4", "4"]
        expected = [np.mean(LIVERS["h"]), np.std(LIVERS["h"], ddof=1)]
        assert numbers_in(means["High"]) == pytest.approx(expected, abs=0.051)
        assert changes["Low"] == f"+{100 * (10.8 / 10.1 - 1):.1f} ({rounded_up(own['p_value'])})"
        lowest = files.review.measurement_effects.set_index("Test")["from_group"]["LIVER weight"]
        assert (changes["High"].bold, changes["Low"].bold) == (True, lowest == "Low")


def test_gross_findings_are_counted_and_linked(document):
    rows = [(row.name, *row.under("Males")) for row in document.under("Gross findings").rows("0")]
    assert rows == [
        ("Gross findings, examined", "2", "3"),
        ("LIVER: ENLARGED", "0", "2"),
        ("microscopically LIVER: HYPERTROPHY", "0", "1"),
        ("LIVER: MASS", "0", "1"),
        ("microscopically LIVER: ADENOMA", "0", "1"),
    ]


def test_decedents_are_listed_whether_examined_or_not(document):
    rows = [list(row.values()) for row in document.rows("Cause of death")]
    lesion = "liver: hypertrophy (mild)"
    assert rows == [
        ["l4", "10", "M", "main", "3", "accidental death", "", "not examined"],
        ["h4", "100", "M", "main", "12", "found dead", "HEPATIC FAILURE", lesion],
    ]
    sentence = "# animals died or were killed early: # male at a dose of #; # male at a dose of #"
    assert document.numbers(sentence) == [2, 1, 10, 1, 100]
    assert document.paragraph("at a dose of 100 (hepatic failure).")


def test_a_study_without_them_has_no_empty_section(tmp_path):
    files = Files(send(tmp_path, om="", ma="", ds="", dd=""))
    text = " ".join(heading for path, _ in files.word.parts for heading in path)
    assert not any(word in text for word in ("weights", "Gross", "died"))
    assert not files.sheets.keys() & {"Organ weights", "Gross findings", "Early deaths"}
    assert files.review.weights.empty


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("c0,WEIGHT,LIVER,9,mL", r"are in 'mL' are not used: c0 (LIVER)"),
        ("c0,WEIGHT,LIVER,9,g|c0,WEIGHT,LIVER,8,g", "given twice and differ are not used: c0"),
        ("c0,WEIGHT,LIVER,-9,g", "no positive numbers"),
        ("x,WEIGHT,LIVER,9,g", "OM has animals that DM lacks: x"),
        ("c0,WEIGHT,LIVER,9,g|c0,OWBW,LIVER,0.0225,%", "to body come out 100 times as large"),
        ("c0,WEIGHT,LIVER,9,g|c1,WEIGHT,LIVER,9,g|c2,WEIGHT,LIVER,9000,g", "c2 (LIVER, 9000 g)"),
    ],
)
def test_a_doubtful_weight_is_named(tmp_path, rows, message):
    review = hcl.review(send(tmp_path, om=f"USUBJID,OMTESTCD,OMSPEC,OMSTRESN,OMSTRESU|{rows}"))
    assert message in " ".join(review.warnings)


def test_a_terminal_body_weight_is_checked_against_the_last_in_life_or_replaced_by_it(tmp_path):
    rows = "c0,BW,400,g,22|c0,TERMBW,0.2,kg,29|c1,BW,300,g,8|c1,BW,410,g,28|c2,BW,390,g,22"
    review = hcl.review(send(tmp_path, bw=f"USUBJID,BWTESTCD,BWSTRESN,BWSTRESU,BWDY|{rows}"))
    assert "in life are used: c0 (200 g after 400 g)." in " ".join(review.warnings)
    assert review.weights.query("Organ == 'BODY'")[["examined", "mean"]].values.tolist() == [
        [2, 305]
    ]


def test_page_1_gives_a_real_change_under_its_dose(reference_folder):
    word = read_word(hcl.review(reference_folder / "scoresend/rat87497").render("docx"))
    change = word.row("Testis weight", "Call").under("Males")[-1]
    assert (change[:3], change.bold) == ("-20", True)


def test_a_broken_domain_of_weights_stops_nothing(tmp_path):
    (folder := send(tmp_path, om="")).joinpath("om.xpt").write_bytes(b"not SAS")
    assert "OM is not used" in " ".join(hcl.review(folder).warnings)


def exports():
    rng, findings, weights = np.random.default_rng(1), [], []
    for name in ("A", "B", "C", "D", "Now"):
        shift = rng.normal(0, 0.1)
        for dose in (0, 10, 100) if name == "Now" else (0,):
            for n in range(6):
                about = name, f"{dose}-{n}", "M", dose
                findings += [(*about, "Liver", "Normal")] * (dose != 10)
                organ = "Ovaries" if name == "A" else "Ovary"
                weights.append(
                    (*about, organ, round(rng.lognormal(4.5 + shift + dose / 100, 0.03), 1))
                )
    head = ["Study", "Animal", "Sex", "Dose", "Organ"]
    return pd.DataFrame(findings, columns=[*head, "Finding"]), pd.DataFrame(
        weights, columns=[*head, "Weight (mg)"]
    )


def test_an_export_of_weights_gives_the_model_s_limits_from_the_history():
    findings, weights = exports()
    files = Files([findings, weights])
    means = weights.groupby(["Study", "Dose"])["Weight (mg)"].mean() / 1000
    history = weights.query("Study != 'Now'").groupby("Study")["Weight (mg)"]
    size = len(weights.query("Study == 'Now' and Dose == 0"))
    expected = fit_means([Sample.of(values / 1000) for _, values in history]).limits(size, 0.95)
    frame = files.review.weights
    assert frame["mean"].tolist() == pytest.approx(means["Now"].tolist())
    assert frame[["lower", "upper"]].to_numpy() == pytest.approx(np.tile(expected, (3, 1)))
    row = files.word.under("Organ weights").row("history", "100")
    assert numbers_in(row["100"]) == pytest.approx(expected, abs=6e-5)
    assert (row["100"][-1], row["0"].bold) == ("▲", False)


@pytest.mark.parametrize("header", ["Weight mg", "Weight_mg", "OrganWeightMG", "Weight [mg]"])
def test_a_unit_in_the_header_counts_however_it_is_set_off(header):
    findings, weights = exports()
    means = weights.query("Study == 'Now'").groupby("Dose")["Weight (mg)"].mean() / 1000
    sources = [findings, weights.rename(columns={"Weight (mg)": header})]
    found = hcl.review(sources, current_where="Study=Now").weights
    assert found["mean"].tolist() == pytest.approx(means.tolist())


def test_where_narrows_the_weights_too(tmp_path):
    assert set(hcl.review(send(tmp_path), where="Organ=LIVER").weights["Organ"]) == {"LIVER"}


@pytest.mark.parametrize("name", ["send/cber2", "send/instem", "send/pds", "scoresend/rat87497"])
def test_real_studies_against_pandas_and_scipy(reference_folder, name):
    folder = reference_folder / name
    om, bw, dm, ds = (
        pyreadstat.read_xport(folder / f"{domain}.xpt", encoding="latin1")[0].set_index("USUBJID")
        for domain in ("om", "bw", "dm", "ds")
    )
    om = om[(om["OMTESTCD"] == "WEIGHT") & (om["OMSPEC"] == "LIVER")]
    om = om[om.get("OMEXCLFL", om["OMSPEC"]) != "Y"]
    bw = bw[bw["BWTESTCD"] == "TERMBW"]
    body = pd.to_numeric(bw["BWSTRESN"]) * bw["BWSTRESU"].map({"g": 1, "kg": 1000})
    animals = dm.assign(ratio=100 * pd.to_numeric(om["OMSTRESN"]) / body, fate=ds["DSDECOD"])
    animals = animals.query("fate == 'TERMINAL SACRIFICE' and SEX == 'M'").dropna(subset="ratio")
    animals = animals[~animals["ARM"].str.contains("with recovery")]
    by_set = {round(own.mean(), 9): own for _, own in animals.groupby("SETCD")["ratio"]}
    review = hcl.review(folder)
    ours = review.weights.query("Organ == 'LIVER' and measure == 'to body' and Sex == 'M'")
    ours = ours[ours["Phase"] == "main"]
    assert sorted(ours["mean"]) == pytest.approx(sorted(by_set))
    samples = [by_set[round(mean, 9)] for mean in ours["mean"]]
    assert ours["sd"].tolist() == pytest.approx([each.std() for each in samples])
    control = samples[ours["percent_change"].isna().argmax()]
    doses = [each for each, p in zip(samples, ours["p_value"], strict=True) if p >= 0]
    expected = compute_unpooled_dunnett(control, doses)
    assert ours["p_value"].dropna().tolist() == pytest.approx(expected, abs=1e-3)
    assert read_word(review.render("docx")).under("Organ weights").rows()
