"""SEND's short code lists, each with every term and what it means here.

The terms are those of CDISC's SEND terminology of 2021-12-17, which the US National Cancer
Institute publishes. Later releases add terms, so one that is not here is never guessed.
"""

_TIMES = {2: "twice", 3: "three times", 4: "four times", 5: "five times", 6: "six times"}
_TIMES |= {7: "seven times", 8: "eight times", 9: "nine times"}

# FREQ. Terms for one schedule share a name, which is also the one that `read_schedule` gives it.
FREQUENCIES = {
    **{f"Q{n}H": f"every {n} hours" for n in (2, 3, 4, 5, 7, 9, 10, 11, *range(13, 24), 36)},
    **{f"Q{n}D": f"every {n} days" for n in (3, 4, 5, 6)},
    **{f"EVERY {n} WEEKS": f"every {n} weeks" for n in (3, 4, 5, 6, 7, 8, 12, 16)},
    **{f"Q{n}M": f"every {n} months" for n in (2, 3, 4, 6)},
    **{f"EVERY {n} YEARS": f"every {n} years" for n in (3, 5)},
    **{f"{n} TIMES PER DAY": f"{_TIMES[n]} daily" for n in range(5, 10)},
    **{f"{n} TIMES PER WEEK": f"{_TIMES[n]} weekly" for n in range(2, 7)},
    **{f"{n} TIMES PER MONTH": f"{_TIMES[n]} monthly" for n in range(3, 7)},
    **{f"{n} TIMES PER YEAR": f"{_TIMES[n]} yearly" for n in range(2, 7)},
    **{f"{n} TIMES PER CYCLE": f"{_TIMES[n]} per cycle" for n in (2, 3)},
    **dict.fromkeys(("QD", "Q24H", "7 TIMES PER WEEK"), "once daily"),
    **dict.fromkeys(("BID", "Q12H"), "twice daily"),
    **dict.fromkeys(("TID", "Q8H"), "three times daily"),
    **dict.fromkeys(("QID", "Q6H"), "four times daily"),
    **dict.fromkeys(("QOD", "Q48H"), "every other day"),
    **dict.fromkeys(("1 TIME PER WEEK", "EVERY WEEK", "Q7D"), "weekly"),
    "Q45MIN": "every 45 minutes",
    "QH": "every hour",
    "Q72H": "every 3 days",
    "EVERY 2 WEEKS": "every other week",
    "10 DAYS PER MONTH": "10 days a month",
    "BIM": "twice monthly",
    "QM": "monthly",
    "PA": "yearly",
    "QAM": "every morning",
    "EVERY AFTERNOON": "every afternoon",
    "EVERY EVENING": "every evening",
    "QPM": "every day after noon",
    "QHS": "every bedtime",
    "QN": "every night",
    "ONCE": "once",
    "TWICE": "twice",
    "THRICE": "three times",
    "AD LIBITUM": "ad libitum",
    "CONTINUOUS": "continuous",
    "INTERMITTENT": "intermittent",
    "OCCASIONAL": "occasional",
    "PRN": "as needed",
    "UNKNOWN": "",
}
_OTHER_FREQUENCIES = {name.upper(): name for name in FREQUENCIES.values()} | {
    "DAILY": "once daily",
    "BD": "twice daily",
    "Q2D": "every other day",
    "ONCE WEEKLY": "weekly",
    "BIS": "twice weekly",
    "TIS": "three times weekly",
    "QIS": "four times weekly",
}

# LAT: the side that was weighed, or '' for both.
LATERALITIES = {"BILATERAL": ""} | {
    side: side
    for side in ("LEFT", "RIGHT", "UNILATERAL", "IPSILATERAL", "CONTRALATERAL", "LATERAL")
}
# PORTOT: the part that was weighed, or '' for all of it.
PORTIONS = dict.fromkeys(("ALL", "ENTIRE", "MULTIPLE"), "") | {
    part: part for part in ("SINGLE", "HEMI", "PARTIAL", "SEGMENT")
}
# MIRESCAT: whether the finding is a tumour.
CATEGORIES = {
    "BENIGN": True,
    "MALIGNANT": True,
    "METASTATIC": True,
    "UNDETERMINED": True,
    "NON-NEOPLASTIC": False,
}
# NY. None says neither.
ANSWERS = {"Y": True, "N": False, "NA": None, "U": None}
_OTHER_ANSWERS = {
    "YES": "Y",
    "NO": "N",
    "NOT APPLICABLE": "NA",
    "UNK": "U",
    "UNKNOWN": "U",
    "": "U",
}
# ND.
STATUSES = ("NOT DONE",)
# MITESTCD and MATESTCD: whether the test's results are findings.
MICROSCOPIC_TESTS = {"GHISTXQL": True, "SXMTMIQL": False}
MACROSCOPIC_TESTS = {"GROSPATH": True, "CLSFUP": False}
# OMTESTCD and BWTESTCD: whether a review uses the test's results.
ORGAN_TESTS = dict.fromkeys(("WEIGHT", "OWBW", "OWBR"), True) | dict.fromkeys(
    ("OWHT", "LENGTH", "THCKN", "THCKNMN"), False
)
BODY_TESTS = {"BW": True, "TERMBW": True, "BWADJGU": False}
# STCNTRL: the kind of control that treated groups may be compared with.
CONTROL_KINDS = {
    "VEHICLE CONTROL": "vehicle",
    "NEGATIVE CONTROL": "negative",
    "AIR CONTROL": "negative",
    "UNTREATED CONTROL": "untreated",
    "SHAM CONTROL": "untreated",
    "PAIR-FED CONTROL": "pair-fed",
    "POSITIVE CONTROL": "",
}


def name_frequency(term: str) -> str | None:
    """Return the schedule that a term of FREQ stands for, or None if it is not one."""
    return FREQUENCIES.get(term.upper(), _OTHER_FREQUENCIES.get(term.upper()))


def code_answer(text: str) -> str:
    """Return the term of NY for its synonym or for an empty cell, and any other in capitals."""
    return _OTHER_ANSWERS.get(text.upper(), text.upper())
