"""How `--help` shows each command's parameters. Typer would show Python's types, as `<bool>`."""

from typing import Any

from typer.core import TyperGroup


class Commands(TyperGroup):
    """A flag shows no value, and an argument shows as NAME, [NAME] or NAME..."""

    def get_params(self, ctx: Any) -> Any:
        """The options before the command."""
        return list(map(_tidied, super().get_params(ctx)))

    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        """The command that is about to run, or to show its help."""
        name, command, rest = super().resolve_command(ctx, args)
        if command is not None:
            for parameter in command.get_params(type(ctx)(command, parent=ctx)):
                _tidied(parameter)
        return name, command, rest


def _tidied(parameter: Any) -> Any:
    if parameter.param_type_name == "argument":
        name = parameter.metavar = (parameter.metavar or parameter.name.upper()).strip("[.]")
        usage = (name if parameter.required else f"[{name}]") + "..." * (parameter.nargs != 1)
        parameter.get_usage_pieces = lambda ctx: [] if parameter.hidden else [usage]
        parameter.display_type_rich = lambda ctx: ""
    elif parameter.is_flag:
        parameter.metavar = ""
    return parameter
