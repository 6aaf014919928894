"""A scenario that is being edited, as the backend of the API."""

import secrets
import threading
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from werkzeug.exceptions import NotFound

from edgebasin.api.contract import costs, responses
from edgebasin.api.contract.backend import Drawing, Export
from edgebasin.control.runtime.events import Event, Events
from edgebasin.control.settings import DEFAULT_SCALE
from edgebasin.model.ledger import Ledger
from edgebasin.model.plans import Plan, Schedule
from edgebasin.model.problem import Application, Function, Network, Scenario
from edgebasin.model.timelines import is_timeline
from edgebasin.model.warnings import deadline_warnings
from edgebasin.online.policies import BUILT_IN, DEFAULT_POLICY, HINDSIGHT
from edgebasin.planning.algorithms import COMPILED, algorithm_names, usual_algorithms
from edgebasin.planning.api import kernels_compiled
from edgebasin.support.errors import Conflict, InputError, Problem
from edgebasin.support.messages import counted, listing, quote, unknown
from edgebasin.version import __version__
from edgebasin.viewer import editing, jobs, outcomes, timeline
from edgebasin.viewer.outcomes import Outcome
from edgebasin.viewer.planner import Planner

_COMPILING = "compiling the planner for this machine; this happens once, and takes 15 to 30 s"
_NO_COST: responses.CostByPart = {"compute": 0.0, "transfer": 0.0, "balance": 0.0, "total": 0.0}


class Workbench:
    """A `Backend`; its methods are described there. The user's file is never written."""

    def __init__(
        self,
        scenario: Scenario,
        path: Path,
        named: Sequence[str] = (),
        seed: int = 0,
        time_limit: float | None = None,
        policies: Sequence[str] = (),
    ) -> None:
        """The `named` algorithms and `policies` are offered beside the usual ones.

        The first policy is chosen, or else the first algorithm. With neither, a timeline is played.
        """
        self._path, self._seed, self._time_limit = path, seed, time_limit
        self._lock = threading.RLock()
        self._started = time.monotonic()
        self._identities: dict[str, str] = {}
        self._events = Events(lambda name: self._identities.get(name))
        self._whole = scenario.network
        self._taken_away: set[frozenset[str]] = set()
        self._scenario = self._saved = scenario
        self._offered = list(dict.fromkeys([*algorithm_names(), *named]))
        self._compared = {*usual_algorithms(), *named}
        self._algorithm = named[0] if named else "auto"
        self._shown = Outcome(0, Scenario(), "")
        self._policies = list(dict.fromkeys([*BUILT_IN, HINDSIGHT, *policies]))
        plays = is_timeline(scenario) and not named
        self._policy = policies[0] if policies else DEFAULT_POLICY if plays else None
        self._tried: Outcome | None = None  # the last trial
        self._planner = Planner(jobs.plan, seed, time_limit, self._on_outcome)
        self._player = Planner(jobs.play, seed, time_limit, self._on_outcome)
        self._prover = Planner(jobs.prove, seed, None, lambda _: None)
        self._change(scenario, f"opened {path.name}")

    def close(self) -> None:
        """Stop planning."""
        for each in (self._planner, self._player, self._prover):
            each.close()

    @property
    def unsaved(self) -> bool:
        """Whether the scenario has changed since it was loaded or last exported."""
        return self._scenario != self._saved

    @property
    def _method(self) -> tuple[Planner, str]:
        """Whose work is to be shown, and its algorithm or policy."""
        return (self._player, self._policy) if self._policy else (self._planner, self._algorithm)

    def _change(self, scenario: Scenario, event: str, application: str | None = None) -> None:
        with self._lock:
            planner, name = self._method
            tried, self._tried = self._tried, None
            if tried and tried.scenario == scenario:  # so the preview holds even after a time limit
                scenario = tried.scenario
                planner.adopt(tried)
            self._scenario = scenario
            self._identities = {
                each.name: self._identities.get(each.name) or secrets.token_hex(8)
                for each in scenario.applications
            }
            self._events.info(event, application)
            for other in {self._planner, self._player, self._prover} - {planner}:
                other.start_on(scenario, None)
            if known := planner.start_on(scenario, name):
                self._on_outcome(known)

    def _is_wanted(self, outcome: Outcome) -> bool:
        is_other_kind = outcome.plan and isinstance(outcome.plan, Schedule) != bool(self._policy)
        is_ours = outcome.scenario is self._scenario and outcome.algorithm == self._method[1]
        return is_ours and not is_other_kind

    def _on_outcome(self, outcome: Outcome) -> None:
        with self._lock:
            if not self._is_wanted(outcome):
                return
            before, self._shown = self._shown, outcome
            if not outcome.plan:
                self._events.error(f"{outcome.algorithm} made no plan: {outcome.error}")
                return
            self._events.info(
                f"{outcome.algorithm} admits {len(outcome.slices):,} of"
                f" {counted(len(outcome.applications), 'application')}"
                f" at a cost of {outcome.plan.cost.total:,.2f}"
            )
            if before.algorithm == outcome.algorithm and (lost := before.displaced_by(outcome)):
                self._events.warning(f"the change displaces {listing(lost, 'and')}")

    @property
    def _planning(self) -> str | None:
        """None if what is shown is up to date, and else what there is to say about the wait."""
        if self._is_wanted(self._shown):
            return None
        is_compiled = self._policy or self._algorithm in COMPILED
        return _COMPILING if is_compiled and not kernels_compiled() else ""

    def _find(self, name: str) -> Application:
        known = {each.name: each for each in self._scenario.applications}
        if name not in known:
            raise NotFound(unknown("application", name, known))
        return known[name]

    def _summaries(self, applications: Sequence[Application]) -> responses.ApplicationList:
        shown, planning = self._shown, self._planning
        return {
            "applications": [
                outcomes.summary(each, self._identities[each.name], shown, planning)
                for each in applications
            ]
        }

    def applications(self) -> responses.ApplicationList:
        """In the scenario's order."""
        with self._lock:
            return self._summaries(self._scenario.applications)

    def application(self, name: str) -> responses.ApplicationDetail:
        """Its earlier plan shows until the new one is ready."""
        with self._lock:
            return outcomes.detail(
                self._find(name), self._identities[name], self._shown, self._planning
            )

    def requests(self) -> Mapping[str, tuple[Application, int | None]]:
        """Only those that state a port have one."""
        return {each.name: (each, each.port) for each in self._scenario.applications}

    def store(
        self, application: Application, may_change: bool
    ) -> tuple[responses.ApplicationDetail, bool]:
        """Every node that it names must be in the network."""
        with self._lock:
            (wanted,) = editing.resolved(self._scenario, {}, [application])
            known = self.requests().get(wanted.name)
            if known and not may_change and known[0] != wanted:
                raise Conflict(
                    f"another application is called {quote(wanted.name)}; PUT changes it"
                )
            self.apply({}, [wanted])
            return self.application(wanted.name), not known

    def apply(
        self, functions: Mapping[str, Function], applications: Sequence[Application]
    ) -> responses.ApplicationList:
        """The whole scenario is then planned again."""
        with self._lock:
            changed = editing.applied(self._scenario, functions, applications)
            names = [each.name for each in applications]
            parts = [*(f"function {n}" for n in functions), *(f"application {n}" for n in names)]
            if changed != self._scenario:
                event = f"{parts[0]} was set" if len(parts) == 1 else "a batch was applied"
                self._change(changed, event, names[0] if names and len(parts) == 1 else None)
            stored = self.requests()
            return self._summaries([stored[name][0] for name in names])

    def preview(
        self, functions: Mapping[str, Function], applications: Sequence[Application]
    ) -> tuple[Scenario, Plan]:
        """The other slices stay as they are, though storing these may move them."""
        with self._lock:
            scenario, algorithm = self._scenario, self._algorithm
            wanted = editing.resolved(scenario, functions, applications)
            editing.check_ports(scenario, wanted)
            staying = self.requests().keys() - {each.name for each in wanted}
            shown = self._shown.at(0.0) if isinstance(self._shown.plan, Schedule) else self._shown
            others = [usage for name, usage in shown.usages.items() if name in staying]
        network = Ledger().plus(*others).on(scenario.network)
        beside = Scenario(
            network, {**scenario.functions, **functions}, tuple(wanted), scenario.prices
        )
        plan = self._planner.preview(beside, algorithm, hurried=True).plan
        assert plan
        return beside, plan

    def trial(self, application: Application) -> outcomes.Trial:
        """What storing it would do: the whole scenario is planned with it, and nothing changes."""
        with self._lock:
            scenario, (planner, name) = self._scenario, self._method
            changed = editing.applied(scenario, {}, [application])
            before = self._shown if self._planning is None else None
        before = before or planner.preview(scenario, name)
        after = before if changed == scenario else planner.preview(changed, name)
        with self._lock:
            if self._method == (planner, name) and after is not before:
                self._tried = after
        return outcomes.trial(application.name, before, after)

    def delete_application(self, name: str) -> None:
        """The others are planned again."""
        with self._lock:
            if name in self.requests():
                smaller = editing.without_application(self._scenario, name)
                self._change(smaller, f"application {name} was deleted", name)

    def functions(self) -> Mapping[str, Function]:
        """The scenario's."""
        return self._scenario.functions

    def programs(self) -> list[str]:
        """Those of the scenario's catalogue."""
        return list(self._scenario.catalogue)

    def delete_function(self, name: str) -> None:
        """Its program stays in the catalogue."""
        with self._lock:
            if name in self._scenario.functions:
                smaller = editing.without_function(self._scenario, name)
                self._change(smaller, f"function {name} was deleted")

    def topology(self) -> responses.TopologyAnswer:
        """A link that was taken away shows as down."""
        with self._lock:
            return outcomes.topology(self._whole, self._scenario.network, self._shown)

    def outline(self) -> Network:
        """The network as it was loaded."""
        return self._whole

    def set_link(self, a: str, b: str, up: bool) -> None:
        """Parallel links go, and come back, together."""
        with self._lock:
            if up == ((pair := frozenset((a, b))) in self._taken_away):
                self._taken_away ^= {pair}
                network = editing.without_links(self._whole, self._taken_away)
                ends = " - ".join(network.by_id[end].label or end for end in (a, b))
                event = f"link {ends} was {'put back' if up else 'taken away'}"
                self._change(replace(self._scenario, network=network), event)

    def choose(self, algorithm: str) -> None:
        """Show another algorithm's plan. It must be on offer, since a name can load code."""
        if algorithm not in self._offered:
            raise InputError([Problem("algorithm", unknown("algorithm", algorithm, self._offered))])
        with self._lock:
            if self._method != (self._planner, algorithm):
                self._algorithm, self._policy, self._tried = algorithm, None, None
                self._compared.add(algorithm)
                self._change(self._scenario, f"the algorithm is now {algorithm}")

    def play(self, policy: str) -> None:
        """Show what a policy makes of the timeline. It must be on offer, as for `choose`."""
        if policy not in self._policies:
            raise InputError([Problem("policy", unknown("policy", policy, self._policies))])
        with self._lock:
            if policy != self._policy:
                self._policy, self._tried = policy, None
                self._change(self._scenario, f"the policy is now {policy}")

    def timeline(self, time: float) -> timeline.Timeline:
        """The run at that second. Asking is what has the bound proven, once the run is there."""
        with self._lock:
            if not self._policy:
                raise Conflict("no policy is playing the scenario; PUT /v1/policy chooses one")
            run, waiting = self._shown, self._planning
            if waiting is not None or not run.plan:
                note = run.error if waiting is None else waiting or self._player.progress
                return {"complete": waiting is None, "note": note, "instant": None, "bound": None}
            proof = self._prover.outcomes(["bound"])["bound"] if run.rejections else None
        if not run.rejections:  # it has earned all that there is
            bound: float | None = sum(each.value for each in run.scenario.applications)
        else:
            bound = proof.plan.value_bound if proof and proof.plan else None
        return {
            "complete": bool(proof or not run.rejections),
            "note": proof.error if proof else "",
            "instant": timeline.instant(run, self._whole, time),
            "bound": bound,
        }

    def _all_outcomes(self, application: str | None) -> dict[str, Outcome | None]:
        with self._lock:
            if application is not None:
                self._find(application)
            return self._planner.outcomes(name for name in self._offered if name in self._compared)

    def comparison(self, application: str | None) -> responses.Comparison:
        """Every algorithm's result. Asking is what has the missing ones planned."""
        return outcomes.comparison(self._all_outcomes(application), self._whole, application)

    def events(self, after: int) -> list[Event]:
        """The edits, and the plans that followed."""
        with self._lock:
            return self._events.after(after)

    def health(self) -> responses.Health:
        """A scenario has no rules, no addresses and no state folder."""
        with self._lock:
            scenario, shown, planning = self._scenario, self._shown, self._planning
            network, plan = scenario.network, shown.plan
            states = (outcomes.state(each.name, shown, planning) for each in scenario.applications)
            health: responses.Health = {
                "status": "degraded" if shown.error else "ok",
                "problems": [shown.error] if shown.error else [],
                "version": __version__,
                "framework": "",
                "algorithm": self._algorithm,
                "scale": scenario.scale or DEFAULT_SCALE,
                "uptime": time.monotonic() - self._started,
                "settled": planning is None,
                "optimising": False,
                "switches": len(network.nodes),
                "links": len(network.links),
                "cloudlets": sum(node.capacity > 0 for node in network.nodes),
                "slices": {"planned": 0, **Counter(states)},
                "rules": 0,
                "cost": shown.cost_of(None) or _NO_COST,
                "warnings": deadline_warnings(network, scenario.applications),
                "service_address": "",
                "state": "",
                "mode": "view",
                "view": {
                    "file": self._path.name,
                    "algorithms": self._offered,
                    "policies": self._policies if self._policy or is_timeline(scenario) else [],
                    "unsaved": self.unsaved,
                    "lower_bound": plan.lower_bound if plan else None,
                    "gap": costs.finite(plan.gap) if plan else None,
                },
            }
            if self._policy:
                health["policy"] = self._policy
            return health

    def export(self) -> Export:
        """From now on, this counts as saved."""
        with self._lock:
            self._saved = self._scenario
            options = ["--algorithm", self._algorithm] * (self._algorithm != "auto")
            options = ["--policy", self._policy] if self._policy else options
            options += ["--seed", str(self._seed)] * bool(self._seed)
            options += ["--time-limit", str(self._time_limit)] * (self._time_limit is not None)
            away = [link for link in self._whole.links if frozenset(link.ends) in self._taken_away]
            name = f"{self._path.stem.removesuffix('-edited')}-edited"
            return Export(name, self._scenario, away, options, self._path.parent)

    def drawing(self, application: str | None) -> Drawing:
        """That of the chosen algorithm."""
        with self._lock:
            if application is not None:
                self._find(application)
            drawing = self._drawing([self._shown if self._planning is None else None], application)
            return drawing._replace(plans=self._shown.part(application))

    def comparison_drawing(self, application: str | None) -> Drawing:
        """Every algorithm's plan, side by side."""
        with self._lock:
            drawing = self._drawing(list(self._all_outcomes(application).values()), application)
            return drawing._replace(name=f"{drawing.name}-compared")

    def _drawing(self, made: Sequence[Outcome | None], name: str | None) -> Drawing:
        if None in made:
            raise Conflict("the scenario is still being planned; try again when that is done")
        if not (plans := [each.part(name) for each in made if each and each.plan]):
            raise Conflict("there is nothing to draw: planning has failed")
        wanted = tuple(each for each in self._scenario.applications if name in (None, each.name))
        return Drawing(name or self._path.stem, replace(self._scenario, applications=wanted), plans)
