"""From bytes to text."""

import re

from charset_normalizer import CharsetMatch, from_bytes

from hclimits._utils.errors import InputError

WESTERN = "cp1252"
# Western text has accents here and there; other scripts have whole runs of such bytes.
_OTHER_SCRIPT = re.compile(rb"[\x80-\x9f\xa1-\xff]{4}")


def match_encoding(data: bytes, code_page: str = WESTERN) -> CharsetMatch | None:
    """Return the first that fits: what a byte-order mark says, UTF-8, or the code page."""
    # No sample is scored, since the scores take tables and symbols such as ± for noise.
    return from_bytes(
        data,
        steps=1,
        chunk_size=0,
        cp_isolation=["utf_8", "utf_16", "utf_32", code_page],
        preemptive_behaviour=False,
    ).best()


def decode_text(
    data: bytes, name: str, encoding: str | None, code_page: str = WESTERN
) -> tuple[str, str]:
    """Return the text, and a remark if it was taken for Windows-1252."""
    match = match_encoding(data, code_page)
    # One --encoding holds for all of a command's files, and those that we wrote have a mark.
    if encoding and not (match and match.bom):
        try:
            return data.decode(encoding), ""
        except LookupError:
            raise InputError(f"Unknown encoding {encoding!r}. Examples: utf-8, cp1252.") from None
        except UnicodeError as error:
            raise not_text(name, encoding) from error
    if match is None or (match.encoding == WESTERN and _OTHER_SCRIPT.search(data)):
        raise not_text(name, None)
    return str(match), "read as Windows-1252" if match.encoding == WESTERN else ""


def not_text(name: str, encoding: str | None) -> InputError:
    return InputError(
        f"{name} is not text in {encoding or 'UTF-8, UTF-16 or Windows-1252'}. "
        "Save it in UTF-8, or name its encoding with --encoding."
    )
