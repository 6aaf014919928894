"""Which programs can be in which chain: a transparent slice needs inline ones, and only it does."""

import re
from collections.abc import Mapping

from edgebasin.cloudlet.programs import datagram_programs, inline_programs
from edgebasin.model.problem import PLACEHOLDER, Application, Function, Program
from edgebasin.support.messages import quote

_NOT_RULES = re.compile(r'"[^"]*"|#.*')  # strings and comments


def mismatch(program: str, transparent: bool) -> str:
    """Why a program of the other contract cannot be in such a slice."""
    if transparent:
        return (
            f"program {quote(program)} handles only one-way UDP streams."
            " A transparent slice needs inline programs"
        )
    return (
        f"program {quote(program)} is inline, so it needs a transparent slice: give the"
        " application `transparent: true` or `protocol: tcp`"
    )


def refusal(
    application: Application, function: Function, catalogue: Mapping[str, Program] | None = None
) -> str | None:
    """Why the function cannot be in the application's chain, as far as is known.

    The controller has no `catalogue`. A cloudlet's may hold a datagram program called nftables.
    """
    program, transparent = function.program, application.is_transparent
    if program == PLACEHOLDER:
        if transparent and function.ratio != 1:
            return (
                f"the placeholder cannot give a ratio of {function.ratio:g} in a transparent slice:"
                " dropping or inventing packets would break its connections"
            )
        return None
    if program == inline_programs.NFTABLES and transparent:
        try:
            rules = inline_programs.rule_set(function.options)
        except ValueError as error:
            return str(error)
        if not function.translates and re.search(r"\bmasquerade\b", _NOT_RULES.sub("", rules)):
            return (
                "its rules masquerade, so the function needs `translates: true`. Only then has it"
                " an address, and the slice a way back for replies"
            )
        return None
    if program in datagram_programs.BUILT_IN:
        is_inline = False
    elif catalogue is None:
        is_inline = transparent
    elif program in catalogue:
        is_inline = catalogue[program].inline
    else:
        is_inline = transparent or program in inline_programs.BUILT_IN
    return None if is_inline == transparent else mismatch(program, transparent)
