"""Each animal's sex, and what becomes of a mistyped one."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from difflib import get_close_matches

from hclimits._utils.options import listed
from hclimits.core.vocabulary import sex_of
from hclimits.laboratory.sources.study import Study

_NAMES = ("male", "males", "female", "females", "männlich", "weiblich")


def list_stray_sexes(texts: Sequence[str]) -> list[str]:
    """Those that are neither M nor F; or where the sexes are coded, neither of the commonest."""
    uses = Counter(map(str.upper, texts))
    usual = set(filter(sex_of, uses)) or {text for text, _ in uses.most_common(2)}
    return [text for text in dict.fromkeys(texts) if text.upper() not in usual]


def read_sexes(texts: Sequence[str], animals: Sequence[Hashable]) -> tuple[list[str], list[int]]:
    """Each row's sex, and the rows in doubt. Their spelling or the animal's other rows may tell."""
    plain = {text: sex_of(text) or text.upper() or "U" for text in set(texts)}
    sexes = list(map(plain.__getitem__, texts))
    if not (guesses := {text: _guess_sex(text) for text in list_stray_sexes(texts)}):
        return sexes, []
    others: dict[Hashable, set[str]] = defaultdict(set)
    for animal, text in zip(animals, texts, strict=True):
        others[animal] |= set() if text in guesses else {plain[text]}
    doubtful = [row for row, text in enumerate(texts) if text in guesses]
    for row in doubtful:
        animal_sexes = others[animals[row]]
        sexes[row] = guesses[texts[row]] or (
            min(animal_sexes) if len(animal_sexes) == 1 else sexes[row]
        )
    return sexes, doubtful


def _guess_sex(text: str) -> str | None:
    names = [name for name in _NAMES if name[0] == text[:1].casefold()]
    return next(map(sex_of, get_close_matches(text.casefold(), names, 1, 0.75)), None)


def doubt_sexes(study: Study) -> None:
    names = defaultdict(list)
    for animal in (
        candidate for candidate in study.list_animals_with_rows() if candidate.stray_sex is not None
    ):
        names[animal.stray_sex, animal.sex].append(animal.name)
    for (written, sex), animal_names in names.items():
        outcome = f"counts as {sex}"
        if sex == (str(written).upper() or "U"):
            outcome = "is counted apart from both sexes"
        detail = f"The sex of animal {listed(animal_names, 6)} is {written!r}, and {outcome}."
        study.warn("Conflict", f"{detail} Correct it in the source.", len(animal_names))
