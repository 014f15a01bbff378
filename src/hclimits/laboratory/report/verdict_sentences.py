"""The pathologist's verdicts as sentences."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from hclimits.laboratory.report.wording import capitalise, join_words, name_animals
from hclimits.laboratory.sources.verdicts import EQUIVOCAL, NOT_RELATED, RELATED, StatedVerdict

_RELATIONS = {
    RELATED: "considered related to treatment",
    EQUIVOCAL: "of equivocal relation to treatment",
    NOT_RELATED: "considered not related to treatment",
}
_ADVERSITIES = {"yes": "adverse", "no": "not adverse"}


def state_verdicts(
    verdicts: Sequence[tuple[tuple[str, str], StatedVerdict | None]], subject: str = "the change"
) -> Iterator[str]:
    """Yield a sentence for each verdict, and its comment. They come with their sex and phase."""
    cohorts: dict[str, dict[tuple[str, str], None]] = defaultdict(dict)
    for cohort, verdict in verdicts:
        cohorts[describe_verdict(verdict) if verdict and verdict.verdict else ""][cohort] = None
    for text, members in cohorts.items():
        if text:
            who = name_cohorts(members) if len(cohorts) > 1 else ""
            yield capitalise(f"{who} {subject} was {text}.".strip())
    comments = dict.fromkeys(verdict.comment for _, verdict in verdicts if verdict)
    yield from map(end_sentence, filter(None, comments))


def describe_verdict(verdict: StatedVerdict) -> str:
    """Return 'considered related to treatment, adverse and reversible'."""
    is_unknown = verdict.reversibility == "not assessed"
    reversibility = "" if is_unknown else verdict.reversibility
    words = _RELATIONS[verdict.verdict], _ADVERSITIES.get(verdict.adverse), reversibility
    return join_words(filter(None, words)) + "; its reversibility was not assessed" * is_unknown


def name_cohorts(cohorts: Iterable[tuple[str, str]]) -> str:
    """Return 'in males and females' for pairs of a sex and a phase."""
    phases: dict[str, dict[str, None]] = defaultdict(dict)
    for sex, phase in cohorts:
        phases[phase][name_animals(sex, "").removeprefix("in ")] = None
    return join_words(name_animals(join_words(sexes), phase) for phase, sexes in phases.items())


def end_sentence(text: str) -> str:
    """Return the user's words with a full stop."""
    return text if text.endswith((".", "!", "?")) else f"{text}."
