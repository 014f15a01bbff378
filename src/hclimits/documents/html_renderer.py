"""A document as one HTML page that needs no other file."""

import base64
import re
from importlib.resources import files

from hclimits.documents.document import Document
from hclimits.documents.pictures import drawn


def as_html(document: Document) -> str:
    from jinja2 import Environment, StrictUndefined

    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = files("hclimits.documents").joinpath("page.html.jinja").read_text(encoding="utf-8")
    return environment.from_string(template).render(
        title=document.title,
        parts=[(type(part).__name__, part) for part in document.parts],
        pieces=_pieces,
        svg=lambda picture: base64.b64encode(drawn(picture, "svg")).decode(),
    )


def _pieces(name: object, most: int) -> list[str]:
    """Where a name may wrap: after an underscore, or anywhere if it gives no other chance."""
    text = str(name)
    if all(len(word) <= most for word in text.split()):
        return [text]
    return re.findall(rf"(?s)[^_\s]{{0,{most - 1}}}[_\s]|.{{1,{most}}}", text)
