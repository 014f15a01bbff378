"""The table with a row per study, which gives its start, species and so on."""

from collections.abc import Sequence

from hclimits._utils.errors import InputError
from hclimits._utils.options import listed
from hclimits._utils.text import key
from hclimits.io.tables.table import Table
from hclimits.laboratory.sources.column_roles import FACT_NAMES, find_column
from hclimits.laboratory.sources.missing_facts import ask_for_species
from hclimits.laboratory.sources.role_table import ExportOptions, RoleTable
from hclimits.laboratory.sources.study import Study


def add_study_facts(studies: Sequence[Study], table: Table, options: ExportOptions) -> RoleTable:
    """Give each study its row's facts, and return the table as it was read."""
    table, roles = options.without_ignored(table), options.named_in(table)
    roles = {role: column for role, column in roles.items() if role in ("study", *FACT_NAMES)}
    for role in ("study", *FACT_NAMES):
        if role not in roles and (column := find_column(table, role, roles)):
            roles[role] = column
    if "study" not in roles or len(roles) == 1:
        raise InputError(
            f"{table.name} needs a column Study, and one or more of {listed(FACT_NAMES)}. Its "
            f"columns are: {listed(table.header)}."
        )
    read = RoleTable(table, roles, options)
    ask_for_species(read)
    values, found = read.read_facts(), dict[str, dict[str, str]]()
    for row, name in enumerate(read.texts("study", key)):
        facts = {fact: column[row] for fact, column in values.items() if column[row]}
        if found.setdefault(name, facts) != facts:
            raise table.error(
                row, roles["study"], "this study is described twice. Keep one row for it."
            )
    for study in studies:
        study.facts |= found.get(key(study.name), {})
        if key(study.name) not in found and not (study.facts or study.is_left_out):
            study.warn("Source", "The table of studies has no row for it.")
    return read
