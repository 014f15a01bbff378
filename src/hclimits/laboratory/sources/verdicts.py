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
from hclimits.laboratory.sources.control_names import NO, YES

RELATED, EQUIVOCAL, NOT_RELATED = VERDICTS = "related", "equivocal", "not related"
_COLUMNS = ("Organ", "Finding", "Sex", "Phase", "Verdict", "Adverse", "Comment")
_SPELLINGS = {each.replace(" ", ""): each for each in VERDICTS} | {"unrelated": NOT_RELATED}
_FILLER = re.compile(r"(to )?(treatment|test[ -](item|article))|[\W_]")
# Excel saves TRUE and FALSE in its own language.
_ADVERSE = dict.fromkeys((*YES, "adverse", "wahr", "vrai"), "yes")
_ADVERSE |= dict.fromkeys((*NO, "nonadverse", "notadverse", "falsch", "faux"), "no")


class StatedVerdict(NamedTuple):
    """One row, and its `place` in the file. It may have a comment and no verdict yet."""

    place: str
    organ: str
    finding: str
    sex: str
    phase: str
    verdict: str
    adverse: str
    comment: str

    @property
    def claims_effect(self) -> bool:
        return self.verdict in (RELATED, EQUIVOCAL)

    @property
    def wording(self) -> tuple[str, str, str]:
        return self.verdict, self.adverse, self.comment

    @property
    def label(self) -> str:
        return self.verdict + {"yes": ", adverse", "no": ", not adverse"}.get(self.adverse, "")


class VerdictTable(NamedTuple):
    """`path` and `sha256` are None unless it is a file."""

    rows: tuple[StatedVerdict, ...]
    name: str
    sha256: str | None
    path: str | None


def read_verdicts(source: Readable) -> VerdictTable:
    """Return the rows that say something."""
    table, sha256, path = open_plain(source, ["Verdict"], None, None)
    if not (table.has("Finding") and table.has("Verdict")):
        raise InputError(
            f"{table.name} is no table of verdicts, which needs the columns Organ, Finding and "
            f"Verdict. Its columns are: {listed(table.header)}."
        )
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
            raise table.error(row, present["Adverse"], "write yes or no here.")
        if answer and not word:
            raise table.error(
                row, present["Verdict"], "Adverse is filled in, so give a verdict too."
            )
        if word or comment:
            said = _SPELLINGS.get(word, ""), _ADVERSE.get(answer, ""), comment
            rows.append(StatedVerdict._make((table.place(row), *names, *said)))
    return VerdictTable(tuple(rows), table.name, sha256, path)
