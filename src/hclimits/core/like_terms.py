"""Which findings' names look alike."""

import re
from collections.abc import Collection, Mapping
from difflib import SequenceMatcher
from functools import lru_cache

_FILLER = frozenset(("s", "of", "the", "and", "in", "with", "nos", "gland", "glands"))
_OPPOSED = ("hyper", "hypo", "incre", "decre")
# British spellings as American ones, and variants such as 'vacuolization' as one.
_RESPELLINGS = (
    (r"[ao]e", "e"),
    (r"i[sz]ation", "ation"),
    (r"dilatation", "dilation"),
    (r"(?<=[iy])s(?=e[ds]?\b|ing\b)", "z"),
    (r"(?<=\w\w)our", "or"),
    (r"(?<=[bt])re(?=s?\b)", "er"),
    (r"leuc", "leuk"),
    (r"sulph", "sulf"),
    (r"grey", "gray"),
    (r"artefact", "artifact"),
)
# Respelling may take the o of "pro" for that of "oestrus".
_STAGE = re.compile(r"(pro?|met|di)?estr(o?us|al|um)")
_BESIDE_STAGE = re.compile(
    r"cycl(e|ic)|stage|phase|early|late|mid|to|or|normal|morphology|consistent|vaginal?|"
    r"uter(us|ine)|ovar(y|ian)|epithelium"
)
BEHAVIOURS = frozenset(("benign", "malignant", "metastatic", "metastasi", "metastase"))


@lru_cache(maxsize=100_000)
def is_cycle_stage(term: str) -> bool:
    """Whether a term names a stage of the oestrous cycle and nothing else, such as 'persistent'."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"\b(pro|met|di|an)-", r"\1", _respell(term)))
    rest = {word for word in words if not _BESIDE_STAGE.fullmatch(word)} - _FILLER
    # Anoestrus is a stage in dogs but a lesion in rodents, so the term must call it a stage.
    if "anestrus" in rest and {"cycle", "stage", "phase"} & set(words):
        rest = rest - {"anestrus"} | {"estrus"}
    return bool(rest) and all(map(_STAGE.fullmatch, rest))


def look_alike(term: str, other: str, wholly: bool = False) -> bool:
    """Whether each word of one term, or `wholly` of both, has its like in the other."""
    first, second = term_words(term), term_words(other)
    if not (first and second) or is_cycle_stage(term) or is_cycle_stage(other):
        return False
    # A tumour's metastasis, or its other behaviour, is never another spelling of it.
    differing = BEHAVIOURS & (set(first) ^ set(second))
    if differing and differing not in ({"benign"}, {"malignant"}):
        return False
    covered = [_is_covered(first, second), _is_covered(second, first)]
    return all(covered) if wholly else any(covered)


def _is_covered(words: tuple[str, ...], others: tuple[str, ...]) -> bool:
    return all(any(_are_one_word(word, other) for other in others) for word in words)


def _respell(term: str) -> str:
    text = term.casefold()
    for pattern, spelling in _RESPELLINGS:
        text = re.sub(pattern, spelling, text)
    return text


@lru_cache(maxsize=100_000)
def term_words(term: str) -> tuple[str, ...]:
    found = re.findall(r"[^\W_]+", _respell(term))
    return tuple(word.removesuffix("s") for word in found if word not in _FILLER)


@lru_cache(maxsize=4096)
def organ_key(organ: str) -> frozenset[str]:
    """Return what 'GLAND, ADRENAL' and 'Adrenal glands' share, or 'Ovary' and 'Ovaries'."""
    return frozenset(re.sub(r"(ide|ie|[eiy])$", "", word) for word in term_words(organ))


@lru_cache(maxsize=100_000)
def _are_one_word(word: str, other: str) -> bool:
    """Like 'tubule' and 'tubular', or a slip of one letter; unlike hypo- and hyperplasia."""
    if word == other:
        return True
    if min(len(word), len(other)) < 5 or word[:2] != other[:2]:
        return False
    if any(word.startswith(prefix) != other.startswith(prefix) for prefix in _OPPOSED):
        return False
    stem = max(5, len(word) - 3, len(other) - 3)
    if word[:stem] == other[:stem]:
        return True
    return SequenceMatcher(None, word, other).ratio() >= 0.92


def find_synonyms(finding: str, studies_with: Mapping[str, Collection[str]]) -> list[str]:
    """Return the like terms of one organ that studies without this finding have.

    `studies_with` names the studies that saw each of the organ's terms. A study that uses two terms
    side by side means two lesions.
    """
    finding_studies = set(studies_with.get(finding, ()))
    return [
        other
        for other, studies in studies_with.items()
        if other != finding
        and studies
        and finding_studies.isdisjoint(studies)
        and look_alike(finding, other)
    ]


def advise_merging(organ: str, old: str, new: str) -> str:
    row = f"Organ {organ!r}, " * bool(organ) + f"Finding {old!r}, New finding {new!r}"
    return f"If they are one lesion, give --mapping a table with the row {row}."
