"""Counts with something attached: '3/50', '9 (18 %)' or '18 % (9/50)'."""

import re
from typing import NamedTuple

_WHOLE = r"[0-9]{1,9}|[1-9][0-9]{0,2}(?:[., '][0-9]{3}){1,2}"
_COUNT = rf"(?P<count>{_WHOLE})(?: ?(?:/|of|von|sur|de) ?(?P<size>{_WHOLE}))?"
_PERCENT = r"(?P<percent>[0-9]{1,3}(?:[.,][0-9]{1,9})?)"
_FORMS = (
    re.compile(rf"{_COUNT}(?: ?[(\[] ?{_PERCENT} ?%? ?[)\]])?"),
    re.compile(rf"{_PERCENT} ?% ?[(\[] ?{_COUNT} ?[)\]]"),
)
# What a header adds to say that its cells are so written.
HEADER_NOTE = re.compile(r"[ ,:]*[(\[]?\b(n|no\.?)(/N)? ?[(\[,] ?%[)\]]*$| ?\(%\)$", re.IGNORECASE)


class Annotated(NamedTuple):
    number: int
    size: int | None
    percent: str | None

    def fits(self, size: float) -> bool:
        """Whether the percentage is the count's, rounded or cut to its last digit."""
        if self.percent is None or not size:
            return True
        whole, _, decimals = self.percent.replace(",", ".").partition(".")
        gap = (100 * self.number / size - float(f"{whole}.{decimals}")) * 10 ** len(decimals)
        return bool(-0.5 - 1e-6 <= gap < 1 - 1e-6)


def annotated(text: str) -> Annotated | None:
    if not text[:1].isdigit() or re.fullmatch(_WHOLE, text) or text.isdigit():
        return None
    for form in _FORMS:
        if match := form.fullmatch(text):
            count, size = (re.sub(r"\D", "", match[part] or "") for part in ("count", "size"))
            return Annotated(int(count), int(size) if size else None, match["percent"])
    return None
