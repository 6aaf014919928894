"""Rows of text in aligned columns. Nothing in them is read as markup."""

from collections.abc import Sequence

from rich.cells import cell_len


def columns(rows: Sequence[Sequence[str]], alignment: str, indent: str = "") -> str:
    """`alignment` has a < or a > for each column."""
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]

    def cell(text: str, width: int, side: str) -> str:
        padding = " " * (width - cell_len(text))
        return text + padding if side == "<" else padding + text

    return "\n".join(
        (indent + "  ".join(map(cell, row, widths, alignment))).rstrip() for row in rows
    )
