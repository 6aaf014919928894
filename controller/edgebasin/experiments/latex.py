"""A sweep's tables as LaTeX, with the labels of its figures."""

import re
from collections.abc import Iterator, Sequence

from edgebasin.experiments.spec import Spec
from edgebasin.experiments.sweep_report import FAILED, HEADINGS, Section
from edgebasin.plotting import labels
from edgebasin.support.text import one_line

_PREAMBLE = (
    "% \\input this file. It needs the package booktabs, and for some labels amsmath and amssymb.\n"
    "% Names outside the Latin alphabets need XeLaTeX or LuaLaTeX.\n"
)
_MOST_CHARACTERS, _MOST_ROWS = 128, 45  # of a table that fits a two-column page
_BETWEEN_COLUMNS = 3  # characters
_MOST_FLOATS = 12  # that may wait for a page; LaTeX stops at too many
_ESCAPES = str.maketrans(
    {each: f"\\{each}" for each in "&%$#_{}"}
    | {each: f"{{{each}}}" for each in "[]*"}  # which the end of the row above would take
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
        '"': r'\texttt{"}',
    }
)


def escaped(text: str) -> str:
    """A user's text as one line of LaTeX that shows just that text."""
    line = one_line(text).translate(_ESCAPES)
    return re.sub(r"([-',])(?=\1)", r"\1{}", line)  # or two of them would become one sign


def _set(label: str) -> str:
    found = labels.parts(label)
    return "".join(f"${part}$" if at % 2 else escaped(part) for at, part in enumerate(found))


def latex(spec: Spec, sections: Sequence[Section]) -> str:
    """A float for each table, or several for one that a page could not hold."""
    figure, keys, floats = spec.figure, len(spec.swept) + 1, list[str]()
    measures = {heading: measure for measure, heading in HEADINGS.items()}
    for title, text, (headings, *lines), _ in (each for each in sections if each.title != FAILED):
        head = [figure.parameter(str(key)) for key in headings[:keys]]
        head += [figure.label(measures.get(str(each), ""), str(each)) for each in headings[keys:]]
        body = [[*map(figure.label, line[:keys]), *map(str, line[keys:])] for line in lines]
        subject, against, _ = title.partition(f" against {spec.reference}")
        name = f"{subject} against {figure.label(spec.reference)}" if against else None
        caption = _set(name or figure.title or labels.plain(title))
        note = escaped(text)
        for part, table in enumerate(_pages(head, body, keys)):
            ending = ", continued." if part else f". {note}".rstrip()
            floats.append(_float(caption + ending, table, keys))
            floats += ["\\clearpage\n"] * (len(floats) % _MOST_FLOATS == _MOST_FLOATS - 1)
    warnings = "".join(f"% Warning: {one_line(each)}.\n" for each in spec.warnings)
    return "\n".join([_PREAMBLE + warnings, *floats])


def _pages(head: list[str], body: list[list[str]], keys: int) -> Iterator[list[list[str]]]:
    """Parts of the table, each with the headings and the first `keys` columns."""
    columns = zip(head, *body, strict=True)
    widths = [max(map(labels.length, column)) + _BETWEEN_COLUMNS for column in columns]
    groups = [list(range(keys + 1))]
    for at in range(keys + 1, len(head)):
        added = widths[at:] if head[at] == "wins" else [widths[at]]  # the outcomes stay together
        is_full = sum(widths[each] for each in groups[-1]) + sum(added) > _MOST_CHARACTERS
        if is_full and "wins" not in head[keys:at]:
            groups.append(list(range(keys)))
        groups[-1].append(at)
    for group in groups:
        for start in range(0, len(body), _MOST_ROWS):
            yield [[row[at] for at in group] for row in (head, *body[start : start + _MOST_ROWS])]


def _float(caption: str, table: list[list[str]], keys: int) -> str:
    def number(cell: str) -> str:
        return "--" if cell == "-" else escaped(cell).replace("-", "$-$")

    head, *body = table
    rows = [map(_set, head), *([*map(_set, r[:keys]), *map(number, r[keys:])] for r in body)]
    first, *others = (" & ".join(row) + r" \\" for row in rows)
    lines = [
        r"\begin{table*}",
        rf"\caption{{{caption}}}",
        r"\smallskip\footnotesize",
        rf"\centerline{{\begin{{tabular}}{{{'l' * keys}{'r' * (len(head) - keys)}}}",
        *(r"\toprule", first, r"\midrule", *others, r"\bottomrule"),
        r"\end{tabular}}",
        r"\end{table*}",
    ]
    return "\n".join(lines) + "\n"
