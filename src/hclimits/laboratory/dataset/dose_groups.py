"""The current study's groups, controls first and then by dose."""

from hclimits._utils.errors import InputError
from hclimits.io.layouts.selection import combinations
from hclimits.io.layouts.table import Table, key
from hclimits.laboratory.dataset.current_study import StudyGroup
from hclimits.laboratory.dataset.roles import Roles
from hclimits.laboratory.findings.controls import amount, dose_level


def dose_groups(current: Table, roles: Roles) -> dict[str, StudyGroup]:
    """By the key of each name."""
    if roles.group is None:
        return {"": StudyGroup("Control", "Control", True)}
    current.require_filled(roles.group, "Every row of the current study needs its group.")
    index, names = current.values(roles.group)
    controls, endpoint = roles.are_controls(current), combinations(current, roles.by)[0]
    rows = {name: index == place for place, name in enumerate(names)}
    doses = {
        name: current.text(int(own.argmax()), roles.dose) if roles.dose else ""
        for name, own in rows.items()
    }
    found = []
    for name, own in rows.items():
        if controls[own].any() != controls[own].all():
            raise InputError(f"Group {name!r} is a control in some rows and not in others.")
        # 'M-High' and 'F-High' never meet in an endpoint, and so share their dose's column.
        peers = [set(endpoint[rows[other]]) for other in names if doses[other] == doses[name]]
        shared = len(peers) > 1 and len(set().union(*peers)) == sum(map(len, peers))
        column = doses[name] if shared and doses[name] else name
        found.append(StudyGroup(name, column, bool(controls[own].all())))

    def order(group: StudyGroup) -> tuple[bool, float]:
        dose = amount(doses[group.name] or group.name)
        return not group.is_control, (dose_level(group.name) or 0) if dose is None else dose

    return {key(group.name): group for group in sorted(found, key=order)}
