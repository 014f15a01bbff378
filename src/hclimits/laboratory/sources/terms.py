"""Pathologists' words: grades, tumours, and which terms are the same or look alike."""

import re
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from hclimits.core.grade_names import rough_rank
from hclimits.core.like_terms import BEHAVIOURS, look_alike, organ_key, term_words
from hclimits.core.vocabulary import MISSING
from hclimits.laboratory.sources.code_lists import CATEGORIES
from hclimits.laboratory.sources.neoplasms import BENIGN, MALIGNANT
from hclimits.laboratory.sources.records import GRADES

UNGRADED = len(GRADES)
_OF = re.compile(r"([0-9]) ?(?:of|/) ?([345])")
_NO_GRADE = MISSING | {"present", "p", "x", "yes", "ungraded", "not graded"}

_NARROW = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}
_DIRECTIONS = {
    "increased": re.compile(r"\b(?:increased?|vermehrt|erhöht)\b"),
    "decreased": re.compile(r"\b(?:decreased?|reduced|reduction|diminished|ver(?:mind|ring)ert)\b"),
}

SYSTEMIC = "SYSTEMIC NEOPLASMS"
# Many words end in -oma, such as granuloma and stroma, so the stem must be a tumour's.
_TUMOUR = re.compile(
    r"\b(?:\w*(?:aden|[ck]ar[cz]in|sar[ck]|papill|lymph|myel|fibr|lip|my|angi|schwann|gli|[cz]yt|"
    r"blast|theli|melan|oste|chondr|thym|terat|semin|hibern|meningi|ependym|chord|odont|acanth|"
    r"thec|lute|germin|myx|hepat|ganglioneur|lemm|matri[cx]|insulin|prolactin|pineal|nephr|"
    r"synovi|pharyngi|cement|mesenchym|neurin)om(?:as?|ata|e)?|tumou?rs?|neoplas(?:ms?|ia)|"
    r"carcinoid|leu[ck]a?emias?|\w*leukämie)\b"
)
_BEHAVIOUR = re.compile(r"\b(?:benign|malignant)\b")
_NO_GROWTH = re.compile(r"hyperplas|hypertens|hypertroph|sclerosis|\bcysts?\b")
# A tumour that a term denies, resembles, or names as its cause.
_ONLY_MENTIONED = re.compile(
    r"\b(?:pseudo|non|pre|peri)-?\w+|\w+[ -](?:like|associated|related|lysis)\b|"
    r"\b(?:no|not|without|negative for|secondary to|due to|adjacent to|associated with|"
    r"compress\w+ by)\b[^,;]*"
)
_NO_TUMOUR_CATEGORY = re.compile(r"\b(?:non|not|nicht|pre)\W?(?:neoplas|tumo)|hyperplas")
_TUMOUR_CATEGORY = re.compile(r"benign|malign|metasta|neoplas|tumou?r|multicentric")
_SYSTEMIC_TUMOUR = re.compile(
    r"(?:lymphom[ae]?|lymphosarcoma|leu[ck]a?emia|leukämie|myeloma)s?\b|"
    r"(?:histiocytic|granulocytic|myeloid)\W+sarcoma|sarcoma\W+(?:histiocytic|granulocytic|myeloid)"
)


class Severity(NamedTuple):
    """`step` counts from 1, and is 0 for no finding. `steps` is the scale's length, if stated."""

    step: int
    steps: int | None = None
    is_word: bool = False


@lru_cache(maxsize=1024)
def read_grade(text: str) -> Severity | None:
    """None for a grade that has no place on these scales."""
    text = text.casefold()
    if text in _NO_GRADE:
        return Severity(UNGRADED)
    if match := _OF.fullmatch(text):
        step, steps = int(match[1]), int(match[2])
        return Severity(step, steps) if step <= steps else None
    scale, step = rough_rank(re.sub(r"\.0+$", "", text)) or ("", 9)
    if scale == "signs":
        step = text.count("+") if set(text) == {"+"} else 9
    return Severity(step, 5, scale == "words") if step <= 5 else None


def is_table_grade(text: str) -> bool:
    found = read_grade(text)
    return found is not None and found.steps in (None, 5)


@lru_cache(maxsize=100_000)
def plain_term(term: str) -> str:
    """Without full-width letters or a closing full stop."""
    return term.translate(_NARROW).removesuffix(".") or term


@lru_cache(maxsize=100_000)
def term_key(term: str) -> str:
    """What two spellings share if they differ only in case, spacing and such."""
    return "".join(plain_term(term).split()).casefold()


def name_species(text: str) -> str:
    """'RAT' for 'Rat.' and 'rats'."""
    name = plain_term(text).upper().strip(" .,;:")
    return "MOUSE" if name == "MICE" else re.sub(r"(?<=RAT|DOG|PIG|BIT|KEY|TER|QUE)S$", "", name)


def name_site(organ: str, region: str) -> str:
    return f"{organ} ({region})" if region else organ


def list_directions(texts: Iterable[str]) -> list[str]:
    """'increased' and 'decreased', unless said of something that only comes with the finding."""
    text = re.sub(r"\bwith\b[^,;]*", "", ";".join(texts).casefold().replace("_", " "))
    return [name for name, pattern in _DIRECTIONS.items() if pattern.search(text)]


def count_modifiers(cell: str) -> Counter[str]:
    """Return the animals with each modifier, from a cell of the table's column Modifiers."""
    tally = Counter[str]()
    for name, animals in re.findall(r"(.+?) \((\d+)\)(?:; |$)", cell):
        tally[name] += int(animals)
    return tally


def format_modifiers(tally: Counter[str]) -> str:
    ordered = sorted(tally, key=lambda name: (-tally[name], name))
    return "; ".join(f"{name} ({tally[name]})" for name in ordered)


def name_tumour(term: str) -> frozenset[str]:
    """Return the words of a tumour's name, in any order and without its behaviour."""
    return frozenset(term_words(term)) - {"benign", "malignant", "b", "m"}


_NEOPLASMS = set(map(name_tumour, BENIGN | MALIGNANT))
# Without the word 'benign' these are often no tumours.
_NEOPLASMS -= set(map(name_tumour, ("POLYP", "DERMOID CYST", "RETICULOSIS")))
_NEOPLASMS |= {name_tumour("stromal polyp")}
_CODED_NEOPLASMS = {f"{name}, BENIGN" for name in BENIGN}


@lru_cache(maxsize=100_000)
def is_tumour(term: str, category: str = "") -> bool:
    """The category, as in SEND's MIRESCAT, decides. Then the code list does, then whole words."""
    if category.upper() in CATEGORIES:
        return CATEGORIES[category.upper()]
    if denies_tumour(category):
        return False
    if term.upper() in _CODED_NEOPLASMS or name_tumour(term) in _NEOPLASMS:
        return True
    text = _ONLY_MENTIONED.sub("", term.casefold().replace("_", " "))
    is_named = _TUMOUR.search(text) or (_BEHAVIOUR.search(text) and not _NO_GROWTH.search(text))
    return bool(is_named or _TUMOUR_CATEGORY.search(category.casefold()))


def denies_tumour(category: str) -> bool:
    return bool(_NO_TUMOUR_CATEGORY.search(category.casefold()))


def is_systemic_tumour(tumour: str) -> bool:
    """Whether a tumour arises in the blood-forming tissues, wherever it is then seen."""
    return bool(_SYSTEMIC_TUMOUR.search(tumour.casefold()))


def is_same_tumour(tumour: str, term: str, category: str) -> bool:
    """Whether a result names this tumour, though either may leave out a word such as 'benign'."""
    one, other = (re.sub(r"(?i)\bmetasta\w+", "", name) for name in (tumour, term))
    is_bare_name = set(term_words(one)) - BEHAVIOURS == set(term_words(other))
    return is_bare_name or (is_tumour(term, category) and look_alike(one, other))


def tumour_key(organ: str, tumour: str) -> tuple[frozenset[str], frozenset[str]]:
    """Return what one tumour's names in TF and in MI share."""
    return organ_key(organ.partition(" (")[0]), frozenset(term_words(tumour)) - BEHAVIOURS
