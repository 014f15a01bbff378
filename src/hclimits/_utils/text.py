"""Users' text, made comparable or safe to show."""

import re
import unicodedata

_CONTROLS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ufffe\uffff]")
_BREAKS = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]+")
_OTHER_WIDTH = re.compile("[\uff01-\uffee]+")
_ZERO_DECIMALS = re.compile(r"(\d+)[.,]00?")


def printable(text: str) -> str:
    """Return the text with a visible sign for each control character but tabs and line ends."""
    return _CONTROLS.sub("\ufffd", text.replace("\r\n", "\n"))


def one_line(text: str) -> str:
    """Return the text with a space for each run of control characters, as a title needs."""
    return _BREAKS.sub(" ", text).strip()


def usual_width(text: str) -> str:
    """Return the text with full-width letters, digits and signs in their usual form."""
    # NFKC on all of it would also turn 10³ into 103.
    return _OTHER_WIDTH.sub(lambda found: unicodedata.normalize("NFKC", found[0]), text)


def key(text: str) -> str:
    """What two spellings of one value share: 'Slight' and 'slight', '2' and '2.0'."""
    if text.endswith("0") and (match := _ZERO_DECIMALS.fullmatch(text)):
        return match[1]
    return text.casefold()
