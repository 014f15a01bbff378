"""The table in which a pathologist says which findings are related to treatment."""

import re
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
_COLUMNS = ("Study", "Organ", "Finding", "Sex", "Phase", "Verdict", "Adverse", "Comment")
# What a draft shows beside each finding.
EVIDENCE = ("Call", "Probability", "By dose", "History")
# Said of every unknown column, since doses can stand under any heading and in any words.
_EVERY_DOSE = (
    "A verdict holds for every dose, and no From dose can be given in this table: if a column "
    "holds doses or groups, judge the finding as a whole, and name the doses under Comment."
)
# The flags that settle these are for the study's file, and do not reach this one.
_INSTEAD_OF_FLAG = {
    "--sheet": "Delete or hide all but the one with the verdicts, or save that one as .csv.",
    "--encoding": "Save it as .xlsx, or as CSV in UTF-8.",
}
_SPELLINGS = {each.replace(" ", ""): each for each in VERDICTS} | {"unrelated": NOT_RELATED}
# Any other sign, such as a question mark, may change what is meant.
_FILLER = re.compile(r"(to )?(treatment|test[ -](item|article))|[\s_\u2010-\u2014-]|\.$")
# Excel saves TRUE and FALSE in its own language.
_ADVERSE = dict.fromkeys((*YES, "adverse", "wahr", "vrai"), "yes")
_ADVERSE |= dict.fromkeys((*NO, "nonadverse", "notadverse", "falsch", "faux"), "no")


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

    @property
    def claims_effect(self) -> bool:
        return self.verdict in (RELATED, EQUIVOCAL)

    @property
    def wording(self) -> tuple[str, str, str]:
        return self.verdict, self.adverse, self.comment

    @property
    def label(self) -> str:
        return self.verdict + {"yes": ", adverse", "no": ", not adverse"}.get(self.adverse, "")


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
    """Return the rows that say something."""
    table, sha256, path = _open(source)
    if not (table.has("Finding") and table.has("Verdict")):
        raise InputError(
            f"{table.name} is no table of verdicts, which needs the columns Organ, Finding and "
            f"Verdict. Its columns are: {listed(table.header)}."
        )
    refuse_unknown_columns(table, _COLUMNS, unread=EVIDENCE, advice=_EVERY_DOSE)
    present = {name: table.column(name, "--verdicts") for name in _COLUMNS if table.has(name)}
    for column in present.values():
        refuse_failed(table, column)
    rows = []
    for row in range(len(table)):
        *names, verdict, adverse, comment = (
            table.text(row, present[name]) if name in present else "" for name in _COLUMNS
        )
        word, answer = (_FILLER.sub("", key(each)) for each in (verdict, adverse))
        if verdict not in BLANK and word not in _SPELLINGS:
            problem = f"{verdict!r} is no verdict. Write related, not related or equivocal."
            raise table.error(row, present["Verdict"], problem)
        if adverse not in BLANK and answer not in _ADVERSE:
            raise table.error(
                row, present["Adverse"], f"{adverse!r} is no answer. Write yes or no."
            )
        if answer and not word:
            raise table.error(
                row, present["Verdict"], "Adverse is filled in, so give a verdict too."
            )
        if word or comment:
            said = _SPELLINGS.get(word, ""), _ADVERSE.get(answer, ""), comment
            rows.append(StatedVerdict(table.place(row), *names, *said))
    return VerdictTable(tuple(rows), table.name, sha256, path)


def _open(source: Readable) -> Opened:
    try:
        return open_plain(source, ["Verdict"], None, None)
    except InputError as error:
        for flag, advice in _INSTEAD_OF_FLAG.items():
            if flag in str(error):
                facts = (part for part in re.split(r"(?<=\.) ", str(error)) if flag not in part)
                raise InputError(" ".join([*facts, advice])) from None
        raise
