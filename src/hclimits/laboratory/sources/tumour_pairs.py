"""Which benign and malignant tumours are of one cell type."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator

from hclimits.core.like_terms import term_words
from hclimits.laboratory.sources.terms import is_tumour


def group_tumours(terms: Collection[str]) -> Iterator[list[str]]:
    """The benign and malignant primary tumours of each cell type that has both."""
    by_type = defaultdict(list)
    for term in terms:
        if is_tumour(term) and "METASTA" not in term:
            by_type[find_cell_type(term)].append(term)
    for parts in by_type.values():
        malignant = [p for p in parts if any(w in p for w in ("CARCINOMA", "SARCOMA", "MALIGN"))]
        if 0 < len(malignant) < len(parts):
            yield [part for part in parts if part not in malignant] + malignant


def find_cell_type(tumour: str) -> frozenset[str]:
    """What the names of a benign tumour and of its malignant form share."""
    words = set(term_words(tumour)) - {"benign", "malignant", "cell", "tumor", "b", "m"}
    epithelial = {"adenoma", "adenocarcinoma", "carcinoma", "papilloma"}
    return frozenset(
        "epithelial" if word in epithelial else re.sub(r"o(sarc|carcin)oma$", "oma", word)
        for word in words
    )
