"""The table in which a pathologist says which findings are related to treatment."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from hclimits._utils.errors import InputError
from hclimits._utils.options import listed
from hclimits._utils.text import key
from hclimits.core.vocabulary import BLANK
from hclimits.io.formats.loading import Readable
from hclimits.io.tables.header import open_plain
from hclimits.io.tables.numbers import refuse_failed
from hclimits.io.tables.table import Opened, refuse_unknown_columns
from hclimits.laboratory.sources.control_names import NO, YES
from hclimits.laboratory.sources.study import StudyGroup

RELATED, EQUIVOCAL, NOT_RELATED = VERDICTS = "related", "equivocal", "not related"
REVERSIBILITIES = "reversible", "partly reversible", "not reversible", "not assessed"
FINDING, MEASUREMENT, GROSS, DEATH, NOAEL = KINDS = (
    "finding",
    "measurement",
    "gross finding",
    "death",
    "NOAEL",
)
# Under Finding, it stands for every call of the row's kind that has no verdict of its own.
OTHERS = "all others"
DRAFT_COLUMNS = (
    "Kind", "Organ", "Finding", "Sex", "Phase",
    "Verdict", "From dose", "Adverse", "Reversibility", "Comment",
)  # fmt: skip
_COLUMNS = ("Study", *DRAFT_COLUMNS)
# What a draft shows beside each finding.
EVIDENCE = ("Call", "Probability", "By dose", "History")
# Said of every unknown column, since doses can stand under any heading and in any words.
_ABOUT_DOSES = (
    "If a column holds doses or groups, give each finding one row: write related with the lowest "
    "affected dose under From dose, or not related if no dose is affected."
)
# The flags that settle these are for the study's file, and do not reach this one.
_INSTEAD_OF_FLAG = {
    "--sheet": "Delete or hide all but the one with the verdicts, or save that one as .csv.",
    "--encoding": "Save it as .xlsx, or as CSV in UTF-8.",
}
_SPELLINGS = {verdict.replace(" ", ""): verdict for verdict in VERDICTS} | {
    "unrelated": NOT_RELATED
}
# Any other sign, such as a question mark, may change what is meant.
_FILLER = re.compile(r"(to )?(treatment|test[ -](item|article))|[\s_\u2010-\u2014-]|\.$")
# Excel saves TRUE and FALSE in its own language.
_ADVERSE = dict.fromkeys((*YES, "adverse", "wahr", "vrai"), "yes")
_ADVERSE |= dict.fromkeys((*NO, "nonadverse", "notadverse", "falsch", "faux"), "no")
_REVERSIBILITY = {word.replace(" ", ""): word for word in REVERSIBILITIES}
_REVERSIBILITY |= dict.fromkeys(("yes", "fullyreversible"), "reversible")
_REVERSIBILITY |= dict.fromkeys(("partly", "partial", "partiallyreversible"), "partly reversible")
_REVERSIBILITY |= dict.fromkeys(("no", "irreversible", "nonreversible"), "not reversible")
_KINDS = {kind.replace(" ", "").lower(): kind for kind in KINDS} | {"gross": GROSS}
# For each column of fixed words: their spellings, and what to say of any other.
_WORDS = {
    "Kind": (_KINDS, f"is no kind. Write one of: {listed(KINDS)}."),
    "Verdict": (_SPELLINGS, "is no verdict. Write related, not related or equivocal."),
    "Adverse": (_ADVERSE, "is no answer. Write yes or no."),
    "Reversibility": (_REVERSIBILITY, f"is no answer. Write one of: {listed(REVERSIBILITIES)}."),
}


class StatedVerdict(NamedTuple):
    """One row, and its `place` in the file. It may have a comment and no verdict yet."""

    place: str
    study: str
    organ: str
    finding: str
    sex: str
    phase: str
    verdict: str
    adverse: str
    comment: str
    from_dose: str = ""
    # Empty, or one of `REVERSIBILITIES`.
    reversibility: str = ""
    kind: str = FINDING
    # The groups from `from_dose` up, once the row is applied to a study.
    groups: frozenset[StudyGroup] = frozenset()
    # Whether the comment includes that of another row, which has no verdict.
    has_remark: bool = False
    # What is wrong in its cells. These wait for the study, so that all errors come at once.
    errors: tuple[str, ...] = ()

    @property
    def is_for_others(self) -> bool:
        return not self.organ and key(self.finding) == OTHERS

    @property
    def claims_effect(self) -> bool:
        return self.verdict in (RELATED, EQUIVOCAL)

    @property
    def wording(self) -> tuple[object, ...]:
        return self.verdict, self.groups, self.adverse, self.reversibility, self.comment

    @property
    def label(self) -> str:
        parts = (
            self.verdict + f" from {self.from_dose}" * bool(self.from_dose),
            {"yes": "adverse", "no": "not adverse"}.get(self.adverse),
            "reversibility " * (self.reversibility == "not assessed") + self.reversibility,
        )
        return ", ".join(filter(None, parts))


class Noael(NamedTuple):
    """The no-observed-adverse-effect level in the pathologist's words. An empty sex means both."""

    text: str
    sex: str
    comment: str


class VerdictTable(NamedTuple):
    """`path` and `sha256` are None unless it is a file."""

    rows: tuple[StatedVerdict, ...]
    name: str
    sha256: str | None
    path: str | None


def read_verdicts(source: Readable) -> VerdictTable:
    """Return the rows that say something, each with the errors of its cells."""
    table, sha256, path = _open(source)
    if not (table.has("Finding") and table.has("Verdict")):
        raise InputError(
            f"{table.name} is no table of verdicts, which needs the columns Organ, Finding and "
            f"Verdict. Its columns are: {listed(table.header)}."
        )
    refuse_unknown_columns(table, _COLUMNS, unread=EVIDENCE, advice=_ABOUT_DOSES)
    present = {name: table.column(name, "--verdicts") for name in _COLUMNS if table.has(name)}
    for column in present.values():
        refuse_failed(table, column)
    rows = []
    for row in range(len(table)):
        cells = {
            name: table.text(row, present[name]) if name in present else "" for name in _COLUMNS
        }
        verdict = _read_row(table.place(row), cells)
        says = verdict.finding if verdict.kind == NOAEL else verdict.verdict or verdict.comment
        if says or verdict.errors:
            rows.append(verdict)
    return VerdictTable(tuple(rows), table.name, sha256, path)


def _read_row(place: str, cells: Mapping[str, str]) -> StatedVerdict:
    filled = {name: text for name, text in cells.items() if text not in BLANK}
    words = {
        name: spellings.get(_FILLER.sub("", key(cells[name])), "")
        for name, (spellings, _) in _WORDS.items()
    }
    problems = [
        (name, f"{cells[name]!r} {advice}")
        for name, (_, advice) in _WORDS.items()
        if name in filled and not words[name]
    ]
    if words["Kind"] == NOAEL:
        # A verdict that was filled down the whole column says nothing of the NOAEL.
        is_misplaced = problems or filled.keys() & {"Organ", "From dose"}
        is_lacking = "Comment" in filled and "Finding" not in filled
        advice = "write the NOAEL here. Beside it, only Sex and Comment are read."
        problems = [("Finding", advice)] if is_misplaced or is_lacking else []
        words = dict.fromkeys(words, "") | {"Kind": NOAEL}
    else:
        problems += _list_contradictions(filled, words)
    return StatedVerdict(
        place,
        cells["Study"],
        cells["Organ"],
        cells["Finding"],
        cells["Sex"],
        cells["Phase"],
        verdict=words["Verdict"],
        adverse=words["Adverse"],
        comment=cells["Comment"],
        from_dose=filled.get("From dose", ""),
        reversibility=words["Reversibility"],
        kind=words["Kind"] or filled.get("Kind", FINDING),
        errors=tuple(f"{place}, column {name!r}: {problem}" for name, problem in problems),
    )


def _list_contradictions(
    filled: Mapping[str, str], words: Mapping[str, str]
) -> Iterator[tuple[str, str]]:
    """Yield a column and its problem, for cells that do not go with the verdict."""
    details = [name for name in ("From dose", "Adverse", "Reversibility") if name in filled]
    if details and "Verdict" not in filled:
        yield "Verdict", f"{details[0]} is filled in, so give a verdict too."
    if words["Verdict"] == NOT_RELATED and words["Adverse"] == "yes":
        yield "Adverse", "only an effect of treatment is adverse. Empty it, or change the verdict."
    if words["Verdict"] == NOT_RELATED and "From dose" in filled:
        yield (
            "From dose",
            (
                "'not related' holds for every dose. Empty it, or write related with the lowest "
                "affected dose."
            ),
        )


def _open(source: Readable) -> Opened:
    try:
        return open_plain(source, ["Verdict"], None, None)
    except InputError as error:
        for flag, advice in _INSTEAD_OF_FLAG.items():
            if flag in str(error):
                facts = (part for part in re.split(r"(?<=\.) ", str(error)) if flag not in part)
                raise InputError(" ".join([*facts, advice])) from None
        raise
