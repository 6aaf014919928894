"""The agent that makes a host a cloudlet: `edgebasin-agent --help`.

The `daemon` talks to the controller, and the `supervisor` makes the processes match its orders.
"""

from edgebasin.cloudlet.agent.command import main

__all__ = ["main"]
