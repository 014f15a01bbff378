"""Which benign and malignant tumours are of one cell type."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator

from hclimits.core.like_terms import term_words
from hclimits.laboratory.sources.neoplasms import BENIGN, CELL_TYPES, MALIGNANT
from hclimits.laboratory.sources.terms import is_tumour, name_tumour

_EPITHELIAL = {"adenoma", "adenocarcinoma", "carcinoma", "papilloma"}


def _find_stem(tumour: str) -> frozenset[str]:
    """Return what 'Lipoma' and 'Liposarcoma' share, or an adenoma and its carcinoma."""
    return frozenset(
        "epithelial" if word in _EPITHELIAL else re.sub(r"o(sarc|carcin)oma$", "oma", word)
        for word in name_tumour(tumour) - {"cell", "gland", "tumor", "neoplasm"}
    )


_CELL_TYPES = {_find_stem(name): names for names in CELL_TYPES for name in names}
_ALWAYS_MALIGNANT = set(map(name_tumour, MALIGNANT - BENIGN))


def group_tumours(terms: Collection[str]) -> Iterator[list[str]]:
    """Yield the benign and malignant primary tumours of each cell type that has both."""
    by_type = defaultdict(list)
    for term in terms:
        if is_tumour(term) and "METASTA" not in term:
            stem = _find_stem(term)
            by_type[_CELL_TYPES.get(stem, stem)].append(term)
    for parts in by_type.values():
        malignant = list(filter(_is_malignant, parts))
        if 0 < len(malignant) < len(parts):
            yield [part for part in parts if part not in malignant] + malignant


def _is_malignant(tumour: str) -> bool:
    """The name's own word decides, as does the B- or M- of some systems, then the code list."""
    words = term_words(tumour)
    if "benign" in words or tumour.startswith("B-"):
        return False
    is_named = re.search("CARCINOMA|SARCOMA|MALIGN|^M-", tumour)
    return bool(is_named) or name_tumour(tumour) in _ALWAYS_MALIGNANT
