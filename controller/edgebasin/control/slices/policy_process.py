"""The policy, in a process of its own: it is the user's code, and keeps state between arrivals."""

import threading
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

from edgebasin.control.runtime.events import Events
from edgebasin.control.runtime.loop import Post
from edgebasin.model.ledger import Ledger
from edgebasin.model.plans import Cost, Rejection, Slice
from edgebasin.model.problem import Application, Scenario
from edgebasin.planning.api import warm_up
from edgebasin.support.children import Child, ChildDied, ChildTimedOut
from edgebasin.support.errors import EdgebasinError
from edgebasin.support.linux.spawning import die_with_parent
from edgebasin.support.messages import quote
from edgebasin.support.timers import Timers, patience


class Arrival(NamedTuple):
    """The arguments of `Admission.arrive`."""

    scenario: Scenario
    ledger: Ledger
    application: Application
    time: float


class Departure(NamedTuple):
    """An application has ended, or has been deleted."""

    name: str
    time: float


class Answer(NamedTuple):
    """For an arrival: a slice and its cost, or a rejection. For anything: an error."""

    slice: Slice | None = None
    cost: Cost | None = None
    rejection: str = ""
    error: str = ""


Message = Arrival | Departure


class Session:
    """One run of the policy. It hears only of the departures of those that it admitted itself."""

    def __init__(self, policy: str, time_limit: float | None) -> None:
        from edgebasin.online.admission import Admission  # numba, which the controller never needs

        self._admission = Admission(policy, time_limit=time_limit)
        self._admitted: dict[str, Application] = {}

    def tell(self, message: Message) -> Answer:
        """Raises EdgebasinError if the policy raises or answers wrongly."""
        if isinstance(message, Departure):
            if application := self._admitted.pop(message.name, None):
                self._admission.depart(application, message.time)
            return Answer()
        answer = self._admission.arrive(*message)
        if isinstance(answer, Rejection):
            return Answer(rejection=answer.reason)
        self._admitted[message.application.name] = message.application
        return Answer(answer.slice, answer.cost)


_session = cache(Session)


def _tell(policy: str, time_limit: float | None, message: Message | None) -> Answer:
    session = _session(policy, time_limit)
    return session.tell(message) if message else Answer()


class PolicyProcess:
    """Takes one message at a time, and never keeps the loop waiting."""

    def __init__(
        self, policy: str, time_limit: float | None, post: Post, events: Events, timers: Timers
    ) -> None:
        self._policy, self._time_limit = policy, time_limit
        self._post, self._events, self._timers = post, events, timers
        self._child = Child(setup=die_with_parent)
        self._is_loaded = False
        self.is_busy = False

    def start(self) -> None:
        """Make the policy now, so that the first arrival does not wait for that."""
        self.send(None, self._on_start)

    def _on_start(self, answer: Answer) -> None:
        if answer.error:
            self._events.error(answer.error)
            self._is_loaded &= self._child.is_running  # only an arrival is worth another attempt

    def send(self, message: Message | None, done: Callable[[Answer], None]) -> None:
        """Only while it is not busy. `done` is called on the loop."""
        if self._is_loaded and not self._child.is_running:
            self._note_loss()
        self._child.start()  # here, since Linux would end it with the short-lived thread
        self.is_busy = True
        threading.Thread(target=self._converse, args=(message, done), daemon=True).start()

    def _converse(self, message: Message | None, done: Callable[[Answer], None]) -> None:
        timers, name, answer = self._timers, f"policy {quote(self._policy)}", Answer()
        limit = (self._time_limit or timers.planning) + timers.planning_grace
        try:
            if not self._is_loaded:
                self._child.call(warm_up, limit=timers.worker_loading)
                self._is_loaded = True
            question = (self._policy, self._time_limit, message)
            answer = self._child.call(_tell, *question, limit=limit / patience())
        except ChildTimedOut as error:
            answer = Answer(error=f"{name} gave no answer within {error.seconds:.3g} s")
        except ChildDied as error:
            answer = Answer(error=f"the process of {name} ended with status {error.status}")
        except EdgebasinError as error:
            answer = Answer(error=str(error))
        except Exception as error:  # or nothing would ever be admitted again
            answer = Answer(error=f"{name} could not be asked: {error!r}")
        self._post(partial(self._finish, done, answer))

    def _finish(self, done: Callable[[Answer], None], answer: Answer) -> None:
        self.is_busy = False
        done(answer)
        if self._is_loaded and not self._child.is_running:
            self._note_loss()
            self.start()

    def _note_loss(self) -> None:
        self._is_loaded = False
        self._events.warning(
            f"policy {quote(self._policy)} starts afresh in a new process, without its state"
        )

    def stop(self) -> None:
        """Kill it, whatever it is doing."""
        self._child.close()
