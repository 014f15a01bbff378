"""Sides of the body. They are modifiers, except where they tell dosing sites apart."""

import re
from functools import lru_cache

from hclimits.core.vocabulary import MISSING
from hclimits.laboratory.sources.study import StatedResult
from hclimits.laboratory.sources.terms import plain_term, term_key

_SPELLINGS = {
    "left": r"left|links|gauche|lt|l",
    "right": r"right|rechts|droite?|rt|r",
    "unilateral": r"unilateral(?:ly)?|einseitig|one side|one of (?:a |the )?pair",
    "bilateral": r"bilateral(?:ly)?|beidseit\w+|both(?: sides)?",
}
# A letter, or 'both', is a side only where it stands alone.
_SIDE = re.compile(
    r"(?i)(?<![^\W_])(?:(?:left|right)(?: (?:and|&) |/)(?:left|right)|"
    r"(?:left|right)(?:[ -]sided?)?|links|rechts|gauche|droite?|[lr]t\.?|(?:uni|bi)lateral(?:ly)?|"
    r"einseitig|beidseit\w+|(?:one|both) sides?|one of (?:a |the )?pair|"
    r"(?:l/r|[lr]|both)(?=\)|$)|both(?= \w+s\b))(?![^\W_])"
)
# Here left and right are different things, and no pair.
_UNPAIRED = re.compile(r"(?i)ventric|atri(?:um|al)|auric|\blobe|valve|shift|heart")
_DOSING_SITE = re.compile(r"(?i)\bsite|\binj|implant|infusion|treated|\bdos(?:ed|ing)\b")
_ONE_OF_PAIR = re.compile(r"\b(?:pair|one|1)\b")
_PRESENCE = re.compile(
    r"missing|lost|present|available|examined|submitted|sampled|received|evaluated|found|pair"
)
_BESIDE_PRESENCE = re.compile(
    r"only|one|1|two|2|of|a|the|paired|is|was|not|for|in|on|at|from|(?:organ|gland|tissue|side)s?|"
    r"section|slide|plane|examination|evaluation|necropsy|processing|trimming"
)


@lru_cache(maxsize=100_000)
def separate_sides(stated: StatedResult) -> StatedResult:
    """With no side in its organ, region or finding, unless it is of a dosing site."""
    places = (stated.region, stated.side, stated.focus)
    region, side, focus = ("" if p.casefold() in MISSING else plain_term(p) for p in places)
    parts = [part.strip() for part in re.split("[,;]", region)]
    organ, finding = stated.organ, "Normal" if _is_one_of_pair(stated) else stated.finding
    sides: list[str] = []
    if _DOSING_SITE.search(f"{organ} {region} {focus}"):
        parts += [_name_side(side) or side, focus]
    else:
        sides = [*filter(None, map(_name_side, parts)), _name_side(side) or side, focus]
        parts = [part for part in parts if not _name_side(part)]
        organ = _take_sides(organ, "", sides)
        finding = _take_sides(finding, organ.casefold(), sides)
    region = ", ".join({term_key(part): part for part in parts if part}.values())
    return stated._replace(
        organ=organ,
        region="" if term_key(region) in map(term_key, (organ, stated.organ)) else region,
        finding=finding,
        modifiers=";".join([stated.modifiers, *sides]),
    )


def name_dosing_site(organ: str, side: str, focus: str) -> str:
    """Return the region that a side and a focus make of a dosing site, or '' for another organ."""
    blank = StatedResult._make([""] * len(StatedResult._fields))
    return separate_sides(blank._replace(organ=organ, side=side, focus=focus)).region


def _name_side(text: str) -> str:
    text = re.sub(r"[ -]sided?$|\.$", "", text.casefold()) if "one" not in text.casefold() else text
    return next(
        (s for s, spellings in _SPELLINGS.items() if re.fullmatch(spellings, text, re.IGNORECASE)),
        "",
    )


def _take_sides(term: str, organ: str, sides: list[str]) -> str:
    """The term without its sides, which are added to `sides`."""
    rest = plain_term(term)
    for found in _SIDE.findall(rest):
        side = _name_side(found) or "bilateral"
        if "lateral" in found.casefold() or not _UNPAIRED.search(f"{organ} {term}"):
            sides.append(side)
            rest = re.sub(rf"(?<![^\W_]){re.escape(found)}(?![^\W_])", "\0", rest)
    if "\0" not in rest:
        return term
    # 'Left eye' in a finding of the eye is all one side.
    rest = re.sub(
        r"\0 (\w+?)e?s?\b",
        lambda m: "\0" if m[1].casefold() in organ else m[0],
        rest,
        flags=re.IGNORECASE,
    )
    # The punctuation before a side goes with it, unless more words follow.
    rest = re.sub(r"(?<=\()\0[,; ]+|\0 (?=\w)|[\s,;:_/-]*(?:\(\0\)|\0(?! \w))", "", rest)
    return rest.strip(" ,;:_-") or term


def _is_one_of_pair(stated: StatedResult) -> bool:
    """Whether a result says only that one of two organs was there, or was not."""
    text, organ = stated.finding.casefold(), stated.organ.casefold()
    words = re.findall(r"\w+", text)
    rest = [w for w in words if not _BESIDE_PRESENCE.fullmatch(w) and w.rstrip("s") not in organ]
    return bool(_ONE_OF_PAIR.search(text) and rest and all(map(_PRESENCE.fullmatch, rest)))
