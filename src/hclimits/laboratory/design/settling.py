"""Giving every animal of the sources its group, its phase and its fate."""

from collections.abc import Collection

from hclimits._utils.errors import InputError
from hclimits._utils.options import listed
from hclimits._utils.shell import flag
from hclimits.laboratory.design.controls import settle_groups
from hclimits.laboratory.design.early_ends import settle_fates
from hclimits.laboratory.design.kills import time_kills
from hclimits.laboratory.design.phases import (
    drop_unnamed_phase,
    review_export_phases,
    settle_phases,
)
from hclimits.laboratory.design.weights import settle_weights
from hclimits.laboratory.sources.reading import Sources
from hclimits.laboratory.sources.sexes import doubt_sexes


def settle_animals(sources: Sources, controls: Collection[str], keeps_weights: bool) -> None:
    """`controls` are those that the user named. With `keeps_weights`, impossible ones are used."""
    sets = [studies for studies in sources.sets if not all(s.is_left_out for s in studies)]
    matched = {name for studies in sets for name in settle_groups(studies, controls)}
    studies = [study for studies in sets for study in studies if not study.is_left_out]
    for name in (name for name in controls if sets and name not in matched):
        groups = dict.fromkeys(a.stated_group.label for study in studies for a in study.animals)
        raise InputError(f"{flag('control', name)} matches no group. They are: {listed(groups)}.")
    for study in studies:
        doubt_sexes(study)
        settle_fates(study, sources.mapping)
        settle_phases(study, sources.mapping.find_phase)
    for export in sources.exports:
        review_export_phases(export)
    for measured in (table for table in sets if not (table[0].is_send or table[0].has_findings)):
        drop_unnamed_phase([animal for study in measured for animal in study.animals])
    time_kills(studies, sources.mapping.find_phase)
    for study in studies:
        settle_weights(study, keeps_weights)
