"""Telling control groups from treated ones."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from functools import lru_cache
from typing import NamedTuple

from hclimits._utils.errors import InputError
from hclimits._utils.options import listed
from hclimits._utils.shell import flag
from hclimits._utils.text import key
from hclimits.laboratory.sources.code_lists import CONTROL_KINDS, name_frequency
from hclimits.laboratory.sources.control_names import (
    CARRIED,
    PAIR_FED,
    REFERENCE,
    YES,
    is_positive_control,
    is_zero,
    names_control,
    read_control_type,
    states_dose,
)
from hclimits.laboratory.sources.doses import amount, continues_daily, dose_level, read_schedule
from hclimits.laboratory.sources.study import Animal, StatedGroup, Study, StudyGroup

_UNSTATED = re.compile(r"see |protocol|variab|various|escalat|titrat|\btb[dc]\b|unknown|\?")
_TREATED = re.compile(r"(?i)\b([lmh]d|treated|dosed|niedrig|mittel|hoch)\b")
# Sets of one group differ by such words.
_SUBSET = re.compile(
    r"\b(main|terminal|core|recovery|interim|satellites?|(non.?)?tk|tox\w*|(fe)?males?|[mfr]|"
    r"with(out)?|no|and|set|subset|cohort|group|study|phase|animals|sacrifice|kill|necropsy|"
    r"days?|weeks?|months?|\d+[a-z]?)\b|\W"
)


class _Reading(NamedTuple):
    """Whether a group is a control (None if nothing says), and the doubt about it, if any."""

    is_control: bool | None
    doubt: str = ""


def settle_groups(studies: Sequence[Study], controls: Collection[str]) -> set[str]:
    """Give each animal of one source's studies its group. Returns the `controls` that matched.

    If the user names a control, the source has no others. An export is held to that even where
    no name matches, since its groups may be mere numbers.
    """
    groups = [{animal.stated_group for animal in study.animals} for study in studies]
    named = [
        {group: _match_controls(study, group, controls) for group in study_groups}
        for study, study_groups in zip(studies, groups, strict=True)
    ]
    matched = {name for matches in named for names in matches.values() for name in names}
    is_export = not studies[0].is_send
    by_rule = not matched and not (controls and is_export)
    is_lone_control = by_rule and is_export and _is_lone_group(studies[0], set().union(*groups))
    for study, matches in zip(studies, named, strict=True):
        animals = study.list_animals_with_rows()
        used = list(dict.fromkeys(animal.stated_group for animal in animals))
        marks = {}
        for group, names in matches.items():
            is_control = _read_group(group).is_control if by_rule else bool(names)
            marks[group] = is_lone_control if is_control is None else is_control
        for group in used:
            _record_group(study, group, marks[group], by_rule, any(peer.dose for peer in used))
        study.names_groups = any(group.label or group.control_mark for group in matches)
        counted = _name_groups(marks, animals)
        for animal in study.animals:
            animal.group = counted[animal.stated_group]
        _doubt_divided_groups(study, {group: counted[group].name for group in used})
        if used and not any(marks[group] for group in used):
            study.warn(
                "Controls",
                "It has no control group, so it never enters a history. If one of its groups "
                f"({listed(dict.fromkeys(counted[group].name for group in used), 6)}) is a "
                "control, name it with --control.",
            )
    return matched


def _match_controls(study: Study, group: StatedGroup, controls: Collection[str]) -> list[str]:
    """Return those of the user's `controls` that name this group."""
    names = [group.label, group.dose, group.description]
    if group.set_code:
        names += [f"set {group.set_code}", f"{group.label} (set {group.set_code})"]
    keys = {key(text) for name in names if name for text in (name, f"{study.name}: {name}")}
    return [control for control in controls if key(control) in keys]


@lru_cache(maxsize=4096)
def _read_group(group: StatedGroup) -> _Reading:
    """Return whether a group's mark, dose or name makes it a control, and any doubt about that."""
    label, dose, kind = group.label, group.dose, group.control_type
    if group.control_mark:
        is_control = key(group.control_mark) in YES
        if is_control and is_zero(dose) is False:
            return _Reading(True, f"is marked as a control but has a dose of {dose}")
        return _Reading(is_control)
    if _is_positive(group):
        return _Reading(False, f"has TCNTRL {kind!r}" if names_control(kind) else "")
    zero = is_zero(dose)
    if zero is None:
        return _read_name(group)
    if not zero:
        if names_control(kind):
            return _Reading(False, f"has TCNTRL {kind!r} and a dose of {dose}")
        # In '0 (Solvent 15)' the second number may be no dose.
        in_remark = is_zero(re.sub(r"\(.*?\)", "", dose)) and not states_dose(dose)
        is_doubtful = in_remark or (label != dose and names_control(label))
        return _Reading(False, f"has a dose of {dose}" if is_doubtful else "")
    parts = [part.strip() for part in re.sub(r"\(.*?\)", "", dose).split(";")]
    if _UNSTATED.search(dose.casefold()) or any(
        is_zero(part) is None and not names_control(part) for part in parts
    ):
        return _Reading(False, f"has a dose that is not understood, {dose!r}")
    if dosed := next(filter(states_dose, (label, group.description)), None):
        return _Reading(False, f"has a dose of {dose} but is called {dosed!r}")
    if kind and not (names_control(kind) or read_control_type(kind)):
        return _Reading(True, f"has TCNTRL {kind!r} and a dose of {dose}")
    return _Reading(True)


def _read_name(group: StatedGroup) -> _Reading:
    """Return whether a group is a control by its name, where its dose names no amount."""
    name, dose = group.label, group.dose
    is_unread = bool(dose) and not (names_control(dose) or dose_level(dose) is not None)
    doubt = f"has a dose that is not understood, {dose!r}" if is_unread else ""
    if states_dose(name) or states_dose(group.description) or CARRIED.search(name):
        return _Reading(False)
    if names_control(group.control_type) or names_control(dose):
        return _Reading(True, doubt)
    if names_control(name):
        parts = re.split(r" ?[+&] ?| plus | then | followed by ", name)
        if dose_level(name) is not None or not all(map(names_control, parts)):
            return _Reading(False, "is named both as a control and as treated")
        return _Reading(not group.control_type, doubt)
    if re.match(r"0(?!\d)", name) and (zero := is_zero(name)) is not None:
        return _Reading(zero, doubt)
    is_treated = dose_level(f"{name} {dose}") is not None or _TREATED.search(name)
    return _Reading(False if is_treated else None, doubt)


def _is_lone_group(study: Study, groups: set[StatedGroup]) -> bool:
    """Return whether an export has one group, of which nothing says that it was treated."""
    readings = [_read_group(group).is_control for group in groups]
    if any(readings) or None not in readings:
        return False
    if len({(group.label, group.dose) for group in groups}) > 1:
        names = sorted({text for group in groups for text in (group.label, group.dose) if text})
        raise InputError(
            f"{study.source}: none of the groups ({listed(names)}) is clearly a control. "
            f"Name it, as with {flag('control', names[0])}."
        )
    return True


def _record_group(
    study: Study, group: StatedGroup, is_marked: bool, by_rule: bool, has_doses: bool
) -> None:
    """Note or warn of whatever is doubtful in counting this group as a control or as treated."""
    label, (is_control, doubt) = group.label, _read_group(group)
    if not is_marked and _is_positive(group):
        study.note("Controls", f"{label!r} is a positive control, and counts as treated.")
    if not by_rule:
        if is_marked and amount(group.dose):
            detail = f"{label!r} has a dose of {group.dose}, yet --control makes it a control."
            study.warn("Conflict in controls", detail)
        return
    if is_control is None and is_marked and not (label or group.dose):
        return
    if is_control is None and is_marked:
        detail = (
            f"All animals are in one group, {label!r}, and are taken for controls. If they were "
            "treated, give an export that holds the controls too."
        )
        study.warn_of_source("Controls", detail)
        return
    is_stated = group.dose or group.control_type or group.control_mark or is_control is False
    if not (doubt or is_stated) and (has_doses or study.is_send):
        doubt = "has no dose"
    if doubt:
        option = flag("control", f"{study.name}: {label}" if study.is_send else label)
        remedy = f"If it is a control, name it and any others with {option}."
        if is_marked:
            remedy = f"To settle it, name the controls, as with {option}."
        outcome = "a control" if is_marked else "treated"
        study.warn("Conflict in controls", f"{label!r} {doubt}. It counts as {outcome}. {remedy}")


def _doubt_divided_groups(study: Study, names: dict[StatedGroup, str]) -> None:
    """Warn where a dose such as 'n/a' or 'about 0' sets some of a group's animals apart."""
    for label in dict.fromkeys(group.label for group in names):
        namesakes = [group for group in names if group.label == label]
        parts = sorted({names[group] for group in namesakes})
        amounts = {0 if is_zero(group.dose) else amount(group.dose) for group in namesakes}
        why = ""
        if len({is_zero(group.dose) is None for group in namesakes}) > 1:
            why = "not all of them have a dose"
        elif len(amounts) < len({group.dose for group in namesakes}):
            why = "one dose is written in several ways"
        if len(parts) > 1 and why:
            study.warn(
                "Groups",
                f"{label!r} is counted as {len(parts)} groups ({listed(parts)}), and {why}. If "
                "they are one, give all its animals the same dose.",
            )


def _is_positive(group: StatedGroup) -> bool:
    """Return whether a group is a positive control. A reference item at a dose of 0 is not."""
    labels = [group.control_type, group.label, group.description, group.dose]
    if is_zero(group.dose):
        labels = [re.sub(REFERENCE, "", label, flags=re.IGNORECASE) for label in labels]
    return is_positive_control(*labels)


def _name_groups(
    marks: dict[StatedGroup, bool], animals: list[Animal]
) -> dict[StatedGroup, StudyGroup]:
    """Return the group that each stated group is counted in.

    Groups that share a label are one, unless their doses or test articles differ.
    """
    sexes: dict[StatedGroup, set[str]] = defaultdict(set)
    for animal in animals:
        sexes[animal.stated_group].add(animal.sex)
    by_label: dict[str, list[StatedGroup]] = defaultdict(list)
    for group in sorted(sexes, key=lambda group: (group.set_code, group)):
        by_label[group.label].append(group)
    names: dict[StatedGroup, str] = {}
    treated = [group for group in sexes if not marks[group] and not _is_positive(group)]
    schedules = _list_schedules(treated)
    articles = {group: group.article for group in marks}
    for label, namesakes in by_label.items():
        if len(stated := {group.article for group in namesakes} - {""}) == 1:
            articles |= dict.fromkeys(namesakes, stated.pop())
        for group in (group for group in namesakes if group in schedules):
            articles[group] = ", ".join(filter(None, (articles[group], schedules[group])))
        alike: dict[tuple[object, ...], list[StatedGroup]] = defaultdict(list)
        for group in namesakes:
            # Where nothing else names the test article, a set's description may.
            is_bare = not marks[group] and not (articles[group] or group.number)
            about = _SUBSET.sub("", group.description.casefold()) if is_bare else ""
            alike[key(articles[group]), about, group.dose, marks[group], group.number].append(group)
        seen = [
            sex
            for subgroups in alike.values()
            for sex in set().union(*map(sexes.__getitem__, subgroups))
        ]
        # In an export, the sexes of one group may get different doses.
        if len(alike) == 1 or not (namesakes[0].set_code or len(set(seen)) < len(seen)):
            continue
        firsts = [subgroups[0] for subgroups in alike.values()]
        choices = (
            [articles[group] for group in firsts],
            [group.set_code and f"set {group.set_code}" for group in firsts],
            [group.dose for group in firsts],
            [" ".join(filter(None, (articles[g], g.description, g.dose))) for g in firsts],
        )
        endings = next((c for c in choices if len(set(c) - {""}) == len(c)), choices[-1])
        for subgroups, ending in zip(alike.values(), endings, strict=True):
            names |= dict.fromkeys(subgroups, f"{label} ({ending})" if ending else label)
    types = {
        group: CONTROL_KINDS.get(group.control_type.upper())
        or read_control_type(group.control_type, group.label, group.description, group.article)
        for group in sexes
        if marks[group]
    }
    # One kind of control needs no name, but a pair-fed one must stay out of every history.
    are_named = len(set(types.values())) > 1 or PAIR_FED in types.values()
    resolved = {}
    for group, is_control in marks.items():
        name = names.get(group, group.label) or ("Control" if is_control else "Treated")
        if is_control:
            kind = types.get(group, "") if are_named else read_control_type(name)
            resolved[group] = StudyGroup(name, group.dose, control_type=kind)
        else:
            resolved[group] = StudyGroup(
                name, group.dose, articles[group], False, _is_positive(group)
            )
    return resolved


def _list_schedules(treated: Sequence[StatedGroup]) -> dict[StatedGroup, str]:
    """Return the groups' schedules, if they make several series."""
    schedules = {group: name for group in treated if (name := _name_schedule(group))}
    by_dose = {(group.dose, schedule): schedule for group, schedule in schedules.items()}
    if len(set(by_dose.values())) < 2 or continues_daily(list(by_dose.values())):
        return {}
    return schedules


def _name_schedule(group: StatedGroup) -> str:
    """Return the name of a group's schedule. Only an export's free text is read by its words."""
    names = []
    for term in group.schedule.split("; ") if group.set_code else [group.schedule]:
        name = name_frequency(term)
        if name is None:
            name = key(term) if group.set_code else read_schedule(term) or key(term)
        names.append(name)
    return "; ".join(dict.fromkeys(filter(None, names)))
