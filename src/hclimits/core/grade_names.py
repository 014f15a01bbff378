"""What the names of categories say about their order."""

import re
from collections.abc import Iterable, Sequence
from typing import Literal

_SEVERITY = (
    "none normal unaffected absent unremarkable negative nad wnl",
    "minimal",
    "slight mild",
    "moderate",
    "marked",
    "severe",
    "massive",
)
_RANK = {word: rank for rank, words in enumerate(_SEVERITY) for word in words.split()}
_NOTHING_FOUND = re.compile(r"(no|without|not) (findings?|lesions?|present|affected|remarkable)")
_NUMBERED = re.compile(r"(?:grade|score|severity|stage|g)?[ _]?(\d{1,3})(?:\+|\s*[-:=( ]\s*\D+)?")


def words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return re.findall(r"[^\W\d_]+|%", spaced.casefold())


def grade_rank(name: str) -> tuple[str, int] | None:
    """The scale that a name belongs to, and its place on it."""
    text = name.casefold()
    if numbered := _NUMBERED.fullmatch(text):
        return "numbers", int(numbered[1])
    parts = [word for word in words(name) if word not in ("n", "grade")]
    if _NOTHING_FOUND.fullmatch(" ".join(parts)):
        return "words", 0
    if parts in (["very", "slight"], ["very", "severe"]):
        return "words", _RANK["minimal" if "slight" in parts else "massive"]
    return ("words", _RANK[parts[0]]) if len(parts) == 1 and parts[0] in _RANK else None


def in_grade_order(names: Iterable[str]) -> list[str] | None:
    """The names from lowest grade to highest, or None if they are not one known scale."""
    ranks = {name: rank for name in names if (rank := grade_rank(name) or ("unknown", 0))}
    scales = {rank[0] for rank in ranks.values() if rank != ("words", 0)}
    if "unknown" in scales or len(scales) > 1:
        return None
    return sorted(ranks, key=lambda name: (ranks[name][1], ranks[name][0] == "numbers"))


def negates(name: str, other: str) -> bool:
    """Whether the pair is like 'no_tumour' and 'tumour'."""
    parts = words(name)
    return parts[:1] in (["no"], ["not"], ["non"], ["without"]) and parts[1:] == words(other) != []


def direction(names: Sequence[str]) -> Literal["rising", "falling", "shuffled", "unknown"]:
    """How the names run, as far as they show it."""
    known = [rank for name in names if (rank := grade_rank(name))]
    places = [place for scale, place in known if scale == known[-1][0] or not place]
    if places not in (sorted(places), sorted(places, reverse=True)):
        return "shuffled"
    if len(known) == len(names) or len(names) == 2:
        if len(set(places)) > 1:
            return "rising" if places[0] < places[-1] else "falling"
        if _is_lowest(names[0], names[-1]):
            return "rising"
        if _is_lowest(names[-1], names[0]):
            return "falling"
    return "unknown"


def _is_lowest(name: str, other: str) -> bool:
    return grade_rank(name) == ("words", 0) or negates(name, other)
