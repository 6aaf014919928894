"""HTML for notebooks. Users' text is escaped, and kept from the notebook's formula renderer."""

import base64
from collections.abc import Sequence
from html import escape

from edgebasin.plotting.picture import Picture

MOST_NODES_DRAWN = 2000  # a larger network is drawn only on request, since that takes long
_MOST_ROWS = 40


def page(*parts: str) -> str:
    """One cell's output, from parts made by this module."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def image(picture: Picture) -> str:
    """The picture, embedded."""
    content, size = picture._repr_png_()
    source = f"data:image/png;base64,{base64.b64encode(content).decode()}"
    style = "max-width:100%;height:auto"
    return f'<img src="{source}" width="{size["width"]}" style="{style}" alt="Figure">'


def table(rows: Sequence[Sequence[object]], alignment: str) -> str:
    """The first row holds the headings. `alignment` has a < or a > for each column."""

    def line(tag: str, row: Sequence[object]) -> str:
        sides = ("left" if side == "<" else "right" for side in alignment)
        cells = (
            f'<{tag} style="text-align:{side}">{escape(str(cell))}</{tag}>'
            for cell, side in zip(row, sides, strict=True)
        )
        return f"<tr>{''.join(cells)}</tr>"

    headings, *body = rows
    shown = "".join(line("td", row) for row in body[:_MOST_ROWS])
    more = text(f"... and {len(body) - _MOST_ROWS:,} more rows") if len(body) > _MOST_ROWS else ""
    return f"<table><thead>{line('th', headings)}</thead><tbody>{shown}</tbody></table>{more}"


def section(title: str, paragraph: str) -> str:
    """A heading, and what there is to say before a table."""
    return f"<h4>{escape(title)}</h4><p>{escape(paragraph)}</p>"


def text(lines: str) -> str:
    """Text as a terminal would show it."""
    return f'<pre style="white-space:pre-wrap">{escape(lines)}</pre>' if lines else ""
