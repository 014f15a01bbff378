"""A document's picture as the bytes of an image."""

import io
import warnings

from matplotlib import style
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from hclimits.documents.document import Picture
from hclimits.plots import canvas

# The browser draws the text, so names in any script show; the salt makes the file repeatable.
_SETTINGS = {"svg.fonttype": "none", "svg.hashsalt": "hclimits"}
_DPI = 170


def draw_picture(picture: Picture, form: str) -> bytes:
    image = io.BytesIO()
    with style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(dpi=_DPI)
        axes = canvas.grid(figure, picture.panels, picture.columns, picture.height)
        picture.draw(ax=axes if picture.panels > 1 else axes[0])
        # Laying out here spares savefig a trial run of the whole drawing.
        ConstrainedLayoutEngine().execute(figure)
        figure.set_layout_engine(None)
        unwanted = ("Date", "Creator", "Format", "Type") if form == "svg" else ("Software",)
        figure.savefig(image, format=form, dpi=_DPI, metadata=dict.fromkeys(unwanted))
    return image.getvalue()
