"""Pathologists' terms: which are the same, which look alike, and which are no lesion."""

import re
from difflib import SequenceMatcher
from functools import lru_cache

_FILLER = frozenset(("s", "of", "the", "and", "in", "with", "nos", "gland", "glands"))
_NARROW = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}
_OPPOSED = ("hyper", "hypo", "incre", "decre")
_CYCLE = re.compile(r"(?<![a-z])(pro|met|di|an)?o?estr(o?us|al)(?![a-z])", re.IGNORECASE)


def plain_term(term: str) -> str:
    """Without full-width letters or a closing full stop."""
    return term.translate(_NARROW).removesuffix(".") or term


def term_key(term: str) -> str:
    """What two spellings share if they differ only in case, spacing and such."""
    return "".join(plain_term(term).split()).casefold()


def count_modifiers(cell: str) -> dict[str, int]:
    """The animals with each modifier, from a cell of the table's column Modifiers."""
    return {name: int(animals) for name, animals in re.findall(r"(.+?) \((\d+)\)(?:; |$)", cell)}


def is_cycle_stage(term: str) -> bool:
    return bool(_CYCLE.search(term))


def look_alike(term: str, other: str, wholly: bool = False) -> bool:
    """Whether each word of one term, or `wholly` of both, has its like in the other."""
    first, second = _words(term), _words(other)
    if not (first and second) or is_cycle_stage(term) or is_cycle_stage(other):
        return False
    covered = [_covered(first, second), _covered(second, first)]
    return all(covered) if wholly else any(covered)


def _covered(words: tuple[str, ...], others: tuple[str, ...]) -> bool:
    return all(any(_one_word(word, other) for other in others) for word in words)


@lru_cache(maxsize=100_000)
def _words(term: str) -> tuple[str, ...]:
    plain = term.casefold().replace("ae", "e").replace("oe", "e")
    found = re.findall(r"[^\W_]+", plain)
    return tuple(word.removesuffix("s") for word in found if word not in _FILLER)


@lru_cache(maxsize=100_000)
def _one_word(word: str, other: str) -> bool:
    """Like 'tubule' and 'tubular', or a slip of one letter; unlike hypo- and hyperplasia."""
    if word == other:
        return True
    if min(len(word), len(other)) < 5 or word[:2] != other[:2]:
        return False
    if any(word.startswith(each) != other.startswith(each) for each in _OPPOSED):
        return False
    stem = max(5, len(word) - 3, len(other) - 3)
    if word[:stem] == other[:stem]:
        return True
    return SequenceMatcher(None, word, other).ratio() >= 0.92
