"""What the names of categories say about their order."""

import re
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from functools import lru_cache
from typing import Literal

from hclimits._utils.options import folded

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
# These settle an order or a layout. Unlike the words above, they never make a name suspect.
_TRANSLATED = (
    "keine kein ohne unauffällig ob aucun aucune absente ninguno ninguna ausente assente nessuno "
    "geen nil intact healthy",
    "minime minimale mínimo mínima minimo minima minimaal trace",
    "gering geringgradig leicht leichtgradig léger légère leger leve ligero lieve licht",
    "mäßig mässig mittel mittelgradig moderat modéré modérée moderado moderada moderato matig",
    "deutlich ausgeprägt stark marqué marquée marcado marcada marcato",
    "schwer hochgradig sévère grave severo severa ernstig",
    "massiv massif masivo",
)
_ROUGH_RANK = {
    w.casefold(): rank for rank, spellings in enumerate(_TRANSLATED) for w in spellings.split()
}
_WITHOUT = ("no", "without", "ohne", "kein", "keine", "sans", "sin", "senza", "zonder")
DASHES = ("-", "\u2013", "\u2014", "\u2212")
_SIGNS = dict.fromkeys(DASHES, 0) | dict.fromkeys(("±", "+/-", "+-", "(+)"), 1)
_SIGNS |= {"+" * count: count + 1 for count in range(1, 7)}
_NOTHING_FOUND = re.compile(r"(no|without|not) (findings?|lesions?|present|affected|remarkable)")
_NUMBERED = re.compile(r"(?:grade|score|severity|stage|g)?[ _]?(\d{1,3})(?:\+|\s*[-:=( ]\s*\D+)?")


def words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return re.findall(r"[^\W\d_]+|%", spaced.casefold())


@lru_cache(maxsize=1024)
def grade_rank(name: str) -> tuple[str, int] | None:
    """The scale that a name belongs to, and its place on it."""
    text = name.casefold()
    if (sign := _SIGNS.get(text.replace(" ", ""))) is not None:
        return "signs", sign
    if numbered := _NUMBERED.fullmatch(text):
        return "numbers", int(numbered[1])
    parts = [word for word in words(name) if word not in ("n", "grade")]
    if _NOTHING_FOUND.fullmatch(" ".join(parts)):
        return "words", 0
    if parts in (["very", "slight"], ["very", "severe"]):
        return "words", _RANK["minimal" if "slight" in parts else "massive"]
    return ("words", _RANK[parts[0]]) if len(parts) == 1 and parts[0] in _RANK else None


@lru_cache(maxsize=1024)
def rough_rank(name: str) -> tuple[str, int] | None:
    """Like `grade_rank`, in more languages."""
    if rank := grade_rank(name):
        return rank
    text = "".join(word for word in words(name) if word not in ("befund", "grad"))
    return ("words", _ROUGH_RANK[text]) if text in _ROUGH_RANK else None


def find_like_grade(name: str, beside: Iterable[str]) -> str | None:
    """Return a grade that the names beside this one lack, and that it may be a misspelling of."""
    held = set(map(grade_rank, beside))
    lacking = [w for w in _RANK if grade_rank(w) not in held and abs(len(w) - len(name)) < 2]
    return next(iter(get_close_matches(name.casefold(), lacking, 1, 0.75)), None)


def is_unaffected(name: str) -> bool:
    return (rough_rank(name) or ("", 1))[1] == 0


def in_grade_order(names: Iterable[str]) -> list[str] | None:
    """The names from lowest grade to highest, or None if they are not one known scale."""
    ranks = {name: grade_rank(name) or ("unknown", 0) for name in names}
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
    known = [rank for name in names if (rank := rough_rank(name))]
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


def distinct_names(names: Iterable[str]) -> list[str]:
    """Names as they are told apart: 'Aa' and 'aa' are two, and 'Mild' and 'mild' are one."""
    return [folded(name) if len(name) > 6 or grade_rank(name) else name.strip() for name in names]


def _is_lowest(name: str, other: str) -> bool:
    denied, asserted = ("".join(words(label)[:1]) in _WITHOUT for label in (name, other))
    return is_unaffected(name) or negates(name, other) or (denied and not asserted)
