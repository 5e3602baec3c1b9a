"""A result as HTML, which is how a notebook shows it."""

from __future__ import annotations

import base64
import html
import io
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from pepm.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def as_html(lines: Sequence[str], draw: Callable[[Figure], None]) -> str:
    """The lines of a summary, and below them the figure if there is anything to draw."""
    from pepm.plotting.figure import new_figure

    text = html.escape("\n".join(lines))
    figure = new_figure()
    try:
        draw(figure)
    except InputError:
        return f"<pre>{text}</pre>"
    figure.savefig(picture := io.BytesIO(), format="png", dpi=90)
    source = "data:image/png;base64," + base64.b64encode(picture.getvalue()).decode()
    return f'<pre>{text}</pre><img src="{source}" alt="The plot of this result">'
