"""Mathematics in labels, and the tables as LaTeX."""

import re
from xml.etree import ElementTree

import pytest

from edgebasin.experiments import latex
from edgebasin.experiments.spec import load_spec
from edgebasin.experiments.sweep import experiment
from edgebasin.experiments.sweep_report import Section, markdown, sections
from edgebasin.plotting import labels
from edgebasin.support.errors import InputError

PLUGIN = """\
from edgebasin.planning.api import plan

def mine(scenario, tag):
    return plan(scenario, "consolidated")
"""


def test_labels_are_mathematics_and_names_are_not(tmp_path):
    (tmp_path / "p.py").write_text(PLUGIN)
    spec = {
        "parameters": {"network": "random:8"},
        "sweep": {"algorithm.tag": [r"$\bad{$_&", "b"]},
        "seeds": 2,
        "algorithms": ["paper", f"{tmp_path}/p.py:mine"],
        "figure": {
            "title": "From $5 to $10",
            "labels": {"algorithm.tag": r"Rate $\lambda$", "b": r"$\beta$", "paper": r"$\pi$ 5%"},
        },
    }
    picture = experiment(spec, tmp_path / "out", workers=1).pictures["sweep-1"]
    svg = ElementTree.fromstring(picture.to_bytes("svg"))
    texts = ["".join(each.itertext()) for each in svg.findall(".//{*}text")]
    assert {r"$\bad{$_&", "From $5 to $10"} <= set(texts)
    assert set("λβπ") <= set("".join(texts))
    assert not re.search(r"lambda|beta|\\pi", "".join(texts))
    tex = (tmp_path / "out" / "tables.tex").read_text()
    assert "\\toprule\nRate $\\lambda$ & algorithm & cost" in tex
    assert r"\$\textbackslash{}bad\{\$\_\& & $\pi$ 5\% & " in tex
    assert r"\caption{From \$5 to \$10. Means over 2 seeds, with 95\% " in tex
    assert r"\caption{Cost against $\pi$ 5\%." in tex


@pytest.mark.parametrize(
    ("label", "cause"),
    [
        (r"$\lamda$", r"Unknown symbol: \\lamda"),
        (r"$\frac{1$", "cannot set the mathematics"),
        (r"rate $\lambda", "does not close it"),
        ("$5%x$", "% needs a backslash"),
    ],
)
def test_bad_mathematics_is_refused_before_any_run(label, cause):
    with pytest.raises(InputError, match=f"figure.labels.auto: .*{cause}"):
        load_spec({"figure": {"labels": {"auto": label}}})


@pytest.mark.parametrize("name", ["Cost ($)", "$a$", r"\$", r"$\x$ \\$", "$$"])
def test_any_name_stays_text(name):
    assert labels.parts(labels.plain(name)) == [name]


def test_no_line_ends_inside_mathematics():
    assert labels.wrapped(r"load $\rho = a + b$ in \$", 10) == "load\n$\\rho = a + b$\nin \\$"


def test_a_warning_is_in_the_report_and_in_a_comment_but_in_no_caption():
    timed = {"network": "ring:4", "applications": 200, "arrival_rate": 2, "holding_time": 10}
    spec = load_spec({"parameters": timed, "algorithms": ["auto"], "seeds": 1})
    found = list(sections(spec, [{"algorithm": "auto", "seed": 0, "status": "ok"}]))
    assert "Warning: there is no warm-up" in markdown(found)
    (line,) = (each for each in latex.latex(spec, found).splitlines() if "no warm-up" in each)
    assert line.startswith("% Warning")


def test_a_large_table_is_split_and_loses_no_cell():
    table = [["algorithm", *"abcdefgh"]]
    table += [[f"[{row}", *(f"{row}.{at}".ljust(25, "0") for at in range(8))] for row in range(99)]
    tex = latex.latex(load_spec({}), [Section("big", "", table)])
    assert tex.count(r"\begin{table*}") == 6
    assert all(tex.count(f" {cell} ") == 1 for row in table[1:] for cell in row[1:])
    assert "\n[" not in tex
