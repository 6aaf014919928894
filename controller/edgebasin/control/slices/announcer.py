"""Setting a slice's state, and saying so once."""

from collections.abc import Callable

from edgebasin.control.runtime.events import Events
from edgebasin.control.slices.records import Record, State
from edgebasin.control.slices.rollout import Rollout
from edgebasin.control.steering.deployment import Deployment
from edgebasin.parsing.messages import counted


class Announcer:
    def __init__(self, events: Events, rollout: Rollout) -> None:
        self._events = events
        self._rollout = rollout
        self.on_repaired: Callable[[float], None] = lambda seconds: None

    def tell(self, record: Record, message: str) -> None:
        self._events.info(message, record.name)

    def report_serving(
        self, record: Record, serving: Deployment, shortfall: str, now: float
    ) -> None:
        reasons = [shortfall] if shortfall else []
        reasons += [
            f"{stage.function} on {stage.node} keeps crashing: it {status.last_crash}"
            for stage, status in self._rollout.statuses(serving)
            if status and status.failing
        ]
        took = ""
        if record.broken_since is not None:
            self.on_repaired(now - record.broken_since)
            took, record.broken_since = (
                f", repaired in {1000 * (now - record.broken_since):.0f} ms",
                None,
            )
        if reasons:
            self.set_state(record, "degraded", "; ".join(reasons))
        elif record.state != "active" or record.announced != serving.generation:
            record.state, record.reason, record.announced = "active", "", serving.generation
            processes = sum(stage.instances for stage in serving.stages)
            self._events.info(
                f"slice {record.name} is active on port {record.port}{took}: "
                f"{counted(len(serving.hops), 'link')}, "
                f"{processes} process{'es' * (processes != 1)}, "
                f"cost {serving.planned_cost:.2f}",
                record.name,
            )

    def set_state(self, record: Record, state: State, reason: str = "") -> None:
        if (record.state, record.reason) == (state, reason):
            return
        news = record.state != state or state != "waiting"
        record.state, record.reason = state, reason
        tell = {"waiting": self._events.info, "failed": self._events.error}.get(
            state, self._events.warning
        )
        if news and state not in ("planning", "installing"):
            verb = "has" if state == "failed" else "is"
            tell(f"slice {record.name} {verb} {state}: {reason}", record.name)
