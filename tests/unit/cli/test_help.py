import re

import pytest
import typer
from typer.testing import CliRunner

from edgebasin.cli.main import app

COMMANDS = ["", *typer.main.get_command(app).commands]


def help_of(command):
    words = [*command.split(), "--help"]
    return CliRunner().invoke(app, words, prog_name="edgebasin", env={"COLUMNS": "200"}).stdout


@pytest.mark.parametrize("command", COMMANDS)
def test_help_shows_no_python_types_and_no_doubled_brackets(command):
    text = help_of(command)
    assert "Usage: edgebasin" in text
    assert not re.findall(r"<(?:bool|str|int|float|path|list)|\[\[|\]\]|\{[A-Z]|\.{4}", text)


@pytest.mark.parametrize(
    ("command", "usage"),
    [("plan", "SCENARIO"), ("status", "[APPLICATION]"), ("delete", "APPLICATION...")],
)
def test_usage_says_which_arguments_are_needed(command, usage):
    assert f"edgebasin {command} [OPTIONS] {usage} " in help_of(command)
