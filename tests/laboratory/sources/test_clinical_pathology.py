"""Reading clinical pathology, from SEND's LB and from exports."""

import shutil

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import send_studies

from hclimits._utils.errors import InputError
from hclimits.core.samples import BELOW, EXACT
from hclimits.laboratory.endpoints.reading import read_history, read_study
from hclimits.laboratory.sources.lab_units import convert_by_tens, read_lab_unit
from hclimits.laboratory.sources.simulated import CHANGES, write_laboratory

STUDIES = ("send/pds", "send/cber2", "scoresend/dog43066", "scoresend/rat87497")


def export(study="S1", doses=(0, 10), **columns):
    rows = [
        {"Study": study, "Animal": f"{dose}-{n}", "Sex": "M", "Dose": dose, "Value": 40 + dose + n}
        for dose in doses
        for n in range(4)
    ]
    return pd.DataFrame(rows).assign(**{"Test": "ALT", "Unit": "U/L", "Day": 29} | columns)


def stack(*frames):
    return pd.concat(frames, ignore_index=True)


def by_name(study):
    return {(endpoint.phase, endpoint.test): endpoint for endpoint in study.measurements}


def control(endpoint):
    return endpoint.current[endpoint.controls[0]]


def count_accounted(study):
    notes = [note for note in study.notes if note.startswith("Laboratory results")]
    return sum(int(note.split(": ")[1].split(".")[0].replace(",", "")) for note in notes)


@pytest.mark.parametrize("name", STUDIES)
def test_real_groups_equal_a_plain_calculation_and_rows_add_up(reference_folder, name):
    folder = reference_folder / name
    lb, dm, tx = (
        pyreadstat.read_xport(str(folder / f"{domain}.xpt"), encoding="latin1")[0]
        for domain in ("lb", "dm", "tx")
    )
    study = read_study(folder)
    assert count_accounted(study) == len(lb)
    doses = tx[tx.TXPARMCD == "TRTDOS"].set_index("SETCD").TXVAL
    lb = lb.merge(dm.assign(dose=dm.SETCD.map(doses))[["USUBJID", "SEX", "dose"]])
    written = pd.to_numeric(lb.LBSTRESC.str.replace(r".*[<>]=?", "", regex=True), errors="coerce")
    lb["value"] = lb.LBSTRESN.where(~lb.LBSTRESC.str.contains("[<>]")).fillna(written)
    lb = lb[lb.value.notna() & (lb.get("LBEXCLFL", "") != "Y") & (lb.get("LBUSCHFL", "") != "Y")]
    day = next(c for c in ("LBNOMDY", "VISITDY", "LBDY") if c in lb and lb[c].notna().any())
    lb = lb[(lb[day] >= 1) & (lb.LBBLFL != "Y")].sort_values(day)
    # Samplings lie more than three days apart.
    tests = ["LBTESTCD", "LBSPEC", "SEX"]
    lb["sampling"] = (lb.groupby(tests)[day].diff() > 3).groupby([lb[c] for c in tests]).cumsum()
    groups = [*tests, "sampling", "dose"]
    values = lb.groupby([*groups, "USUBJID"]).value.mean()
    plain = values.groupby(groups).agg(["size", "mean", "std"]).fillna(0).droplevel([1, 3, 4])
    expected = {label: rows.to_numpy() for label, rows in plain.groupby(level=[0, 1])}
    endpoints = [endpoint for endpoint in study.measurements if not endpoint.is_weight]
    assert len({(e.phase, e.sex, e.test) for e in endpoints}) == len(endpoints) > 50
    for endpoint in endpoints:
        for sample in endpoint.current.values():
            deviation = sample.values.std(ddof=1) if len(sample) > 1 else 0
            found = len(sample), sample.values.mean(), deviation
            rows = expected[endpoint.quantity.name, endpoint.sex]
            assert np.isclose(rows, found).all(axis=1).any(), (endpoint.test, endpoint.phase, found)


@pytest.mark.parametrize(
    ("unit", "into", "factor"),
    [
        ("g/dL", "g/l", 10),
        ("G/l", "10^9/L", 1),
        ("10^3/uL", "G/L", 1),
        ("T/l", "10^6/\u00b5L", 1),
        ("U/l", "IU/L", 1),
        ("%", "L/L", 0.01),
        ("mg/mmol", "g/mol", 1),
    ],
)
def test_units_of_one_kind_convert_by_tens(unit, into, factor):
    assert read_lab_unit(unit).kind == read_lab_unit(into).kind
    assert convert_by_tens(unit, into) == pytest.approx(factor)


def test_other_units_share_no_history_until_a_mapping_row_joins_them():
    units = {"S1": "g/L", "S2": "g/dL", "S3": "G/l"}
    table = stack(*(export(name, Test="ALB", Unit=unit) for name, unit in units.items()))
    study = read_study(table, current_where="Study=S1")
    (albumin,) = study.measurements
    assert list(albumin.history) == ["S2"]
    assert albumin.history["S2"].values == pytest.approx(10 * control(albumin).values)
    assert "G/l" in study.list_warnings("units")[0]
    mapping = pd.DataFrame(
        {"Study": ["S3"], "Column": "Unit", "Value": "ALB G/l", "New value": "2 g/L"}
    )
    (albumin,) = read_study(table, current_where="Study=S1", mapping=mapping).measurements
    assert albumin.history["S3"].values == pytest.approx(2 * control(albumin).values)


def test_samplings_have_their_phases_and_baselines():
    main, late = export(Phase="main"), export(Phase="recovery")
    late["Animal"] += "R"
    both = stack(main, late)
    table = stack(both.assign(Day=-5, Value=7), both.assign(Day=14), both, late.assign(Day=57))
    endpoints = by_name(read_study(table))
    sizes = {phase: len(control(endpoint)) for (phase, _), endpoint in endpoints.items()}
    assert sizes == {"day 14": 8, "main": 8, "recovery": 4}
    assert set(control(endpoints["main", "ALT"]).baselines) == {7}


def test_limits_zeros_large_values_grades_and_specimens():
    serum = export(Test="GLUC", Specimen="Serum", Value=["<0.5", 0, 5000, 4] * 2)
    urine = export(Test="GLUC", Specimen="Urine")
    ketones = export(Test="KET", Specimen="Urine", Value=["NEG", 5, 15, "NEG"] * 2)
    study = read_study(table := stack(serum, urine, ketones))
    assert [endpoint.test for endpoint in study.measurements] == ["GLUC", "GLUC (urine)"]
    sample = control(study.measurements[0])
    assert sample.values.tolist() == [0.5, 0, 5000, 4]
    assert sample.censoring.tolist() == [BELOW, EXACT, EXACT, EXACT]
    assert "KET (urine)" in " ".join(study.notes)
    assert count_accounted(study) == len(table)


def test_tests_across_the_top_equal_rows():
    long = export()
    wide = long.drop(columns=["Test", "Unit"]).rename(columns={"Value": "ALT (U/L)"})
    (one,), (other,) = read_study(long).measurements, read_study(wide.assign(Cage=1)).measurements
    assert one.quantity == other.quantity
    assert control(one).values.tolist() == control(other).values.tolist() == [40, 41, 42, 43]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (export(Value=["high?", *range(7)]), "cannot be read as the value"),
        (export().rename(columns={"Unit": "In"}), "hold the unit"),
        (stack(export(), export(Value=1)).drop(columns="Day"), "two values"),
        (stack(export(Draw="a"), export(Draw="b", Value=1)), "'Draw' tells them apart"),
    ],
)
def test_what_is_unclear_stops_the_run(table, message):
    with pytest.raises(InputError, match=message):
        read_study(table)


def test_a_history_alone_is_in_time_order():
    table = stack(export("S1", Start=2022), export("S2", Start=2020), export("S3", Start=2021))
    history = read_history(table)
    (alt,) = history.measurements
    assert (history.endpoints, alt.current, alt.dosing) == ((), {}, {})
    assert list(alt.history) == [study.name for study in history.history] == ["S2", "S3", "S1"]


def test_the_example_has_its_planted_rise_even_without_findings(tmp_path):
    name = write_laboratory(tmp_path / "all", historical=1)
    shutil.copytree(tmp_path / "all" / name, tmp_path / "one", ignore=lambda *_: ["mi.xpt"])
    study = read_study(tmp_path / "one")
    alt = by_name(study)["main", "ALT"]
    means = [np.log(alt.current[group].values).mean() for group in alt.dosing]
    assert not study.endpoints
    # Three standard errors of a difference between groups of ten.
    assert means[-1] - means[0] == pytest.approx(np.log(CHANGES["ALT"][-1]), abs=0.23)


@pytest.mark.parametrize(
    ("flag", "used", "unused"),
    [("LBSPCUFL", "Y", "N"), ("LBEXCLFL", "N", "Y"), ("LBUSCHFL", "N", "Y")],
)
def test_a_flagged_result_is_left_out(tmp_path, flag, used, unused):
    lb = f"""USUBJID,LBTESTCD,LBSTRESC,LBSTRESU,LBDY,{flag}|a,ALT,41,U/L,29,
        |c,ALT,42,U/L,29,{used}|d,ALT,900,U/L,29,{unused}|h,ALT,50,U/L,29,"""
    (endpoint,) = read_study([send_studies.study(tmp_path, lb=lb)]).measurements
    assert sorted(control(endpoint).values) == [41, 42]
