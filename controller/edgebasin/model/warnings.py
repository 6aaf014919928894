"""What is valid but probably not what the user meant, in words that are fit to show."""

from collections.abc import Iterable

from edgebasin.model.problem import Application, Network


def deadline_warnings(network: Network, applications: Iterable[Application]) -> list[str]:
    """One line if any application has a deadline while no link has a delay, else none."""
    names = [application.name for application in applications if application.deadline is not None]
    if not names or not network.links or any(link.delay for link in network.links):
        return []
    who = f"{names[0]!r} has" if len(names) == 1 else f"{len(names)} applications have"
    return [
        f"{who} a deadline, but no link has a delay, so only the functions' delays count; "
        "give the links a 'delay', or the network 'delay: distance'"
    ]
