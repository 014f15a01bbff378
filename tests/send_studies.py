"""Small SEND studies and exports, written as text."""

import io
import json

import pandas as pd
import pyreadstat

import hclimits as hcl

COUNTS = ["Examined", "None", "Minimal", "Mild", "Moderate", "Marked", "Severe", "Ungraded"]
DOMAINS = {
    "tx": """SETCD,SET,TXPARMCD,TXVAL|1,Vehicle,TRTDOS,0.0
        |2,High,TRTDOS,1x10^11|2,High,TCNTRL,Vehicle Control
        |3,Reference,TRTDOS,0|3,Reference,TCNTRL,Positive Control""",
    "dm": """USUBJID,SEX,ARMCD,SETCD|a,M,1,1|b,M,1,1|c,M,1,1|d,M,1,1
        |r,M,R,1|tk,M,1,1|h,M,2,2|p,M,3,3""",
    "ta": "ARMCD,ARM,EPOCH|1,No recovery,Treatment|R,Arm two,Recovery",
    "ds": "USUBJID,DSDECOD|a,TERMINAL SACRIFICE|b,FOUND DEAD|r,FOUND DEAD",
    "ts": "TSPARMCD,TSVAL|SPECIES,Rat|STSTDTC,2020-03-04T00:00",
    "mi": """USUBJID,MISPEC,MISTRESC,MISTAT,MISEV
        |a,LIVER,Necrosis,,MINIMAL|a,Liver,NECROSIS ,,MODERATE
        |b,LIVER,Normal,,MILD|c,LIVER,,NOT DONE,|d,LIVER,Adénoma,,|r,LIVER,Necrosis,,2 OF 5
        |h,LIVER,UNREMARKABLE,,|p,LIVER,NORMAL,,|a,BRAIN,NORMAL,,""",
}
HEAD = "Study,Animal,Organ,Finding,Grade"
EXPORT = """Versuch;Tier;Organ;Befund;Grad;Geschlecht;Gruppe|V1;1;Leber;o.B.;;m;Kontrolle
    |V1;2;Leber;Zyste;gering;m;Kontrolle|V1;1;Leber;Zyste;schwer;m;Hoch|V2;1;Leber;o.B.;;w;Kontrolle"""


def lines(text):
    return io.StringIO("\n".join(line.strip() for line in text.split("|")))


def study(folder, name="S1", form="xpt", **changes):
    (folder := folder / name).mkdir(parents=True)
    for domain, text in (DOMAINS | changes).items():
        if text:
            frame = pd.read_csv(lines(text), dtype=object, keep_default_na=False)
            write_domain(frame.assign(STUDYID=name), folder / f"{domain.upper()}.{form}")
    return folder


def write_domain(frame, file):
    if file.suffix == ".xpt":
        pyreadstat.write_xport(frame.astype(object), str(file), file_format_version=5)
        return
    columns = [{"name": name, "dataType": "string"} for name in frame]
    head = {"datasetJSONVersion": "1.1.0", "records": len(frame), "columns": columns}
    rows = frame.to_numpy().tolist()
    parts = [head | {"rows": rows}] if file.suffix == ".json" else [head, *rows]
    file.write_text("\n".join(map(json.dumps, parts)))


def counts(table, **values):
    rows = table[(table[list(values)] == pd.Series(values)).all(axis=1)]
    return rows[COUNTS].values.tolist()


def record_of(sources, folder, **options):
    table = hcl.tabulate(sources, record=folder / "record.csv", **options)
    return table, (folder / "record.csv").read_text(encoding="utf-8-sig")
