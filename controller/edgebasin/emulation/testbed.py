"""A running network as the measurements see it, whether we built it or the user's `mn` did."""

from collections.abc import Mapping
from typing import Any

from edgebasin.api.client import Client, application_path
from edgebasin.emulation import machine
from edgebasin.emulation.blueprint import Naming
from edgebasin.model.problem import Scenario
from edgebasin.scenario.writing import batch_to_json

Detail = dict[str, Any]  # an application, as the API describes it

_UNDER_WAY = ("waiting", "planning", "installing")
# Long enough for the planner's first compilation.
_PROVISIONING_SECONDS = 300


class Testbed:
    """A way into each host's network, and a client of the controller."""

    __test__ = False  # for pytest, despite the name

    def __init__(self, scenario: Scenario, host_pids: Mapping[str, int], client: Client) -> None:
        self.scenario = scenario
        self.naming = Naming(scenario.network)
        self.client = client
        self._host_pids = host_pids

    def pid(self, node: str) -> int:
        """A process in the network namespace of the node's host."""
        return self._host_pids[self.naming.host(node)]

    def detail(self, name: str) -> Detail:
        """The application as the controller describes it now."""
        return dict(self.client.get(application_path(name)))

    def details(self) -> list[Detail]:
        """The same for all the scenario's applications."""
        return [self.detail(application.name) for application in self.scenario.applications]

    def provision(self) -> list[Detail]:
        """Ask for the scenario's applications, and wait until each is served or cannot be."""
        self.client.request("POST", "/apply", batch_to_json(self.scenario))
        names = {application.name for application in self.scenario.applications}

        def under_way() -> list[Detail]:
            listed = self.client.get("/applications")["applications"]
            return [
                each for each in listed if each["name"] in names and each["state"] in _UNDER_WAY
            ]

        def progress() -> str:
            late = (
                f"{each['name']} ({each['reason'] or each['state']})" for each in under_way()[:3]
            )
            return f"the slices of {', '.join(late)}"

        limit = _PROVISIONING_SECONDS + len(names) / 5
        machine.wait_for(lambda: not under_way(), progress, limit, 0.05 + len(names) / 1000)
        return self.details()
