"""Both sides of the conversation between the controller and an agent."""

import random

import pytest

from edgebasin.cloudlet.control_channel import ControlChannel
from edgebasin.cloudlet.orders import MAX_OPTIONS, Orders
from edgebasin.cloudlet.signed_messages import BadSignature, Verifier, agent_key, digest, sign
from edgebasin.control.discovery import frames
from edgebasin.control.discovery.agents import Agents
from edgebasin.control.discovery.frames import Packet
from edgebasin.control.discovery.liveness import Liveness
from edgebasin.control.openflow.ports import PortId
from edgebasin.control.runtime.alarms import Alarms
from edgebasin.control.runtime.events import Events
from tests.scenarios import network
from tests.unit.fabric import discovered

KEY = bytes(32)


class Controller:
    def __init__(self):
        self.topology, self.events, self.outbox = (
            discovered(network("a-b", bare="a b")),
            Events(),
            [],
        )
        switches = {1: self, 2: self}
        liveness = Liveness(self.topology, switches, b"", print)
        self.agents = Agents(
            self.topology, switches, liveness, KEY, self.events, Alarms(self.events, float)
        )

    def send_frames(self, outgoing, done=None):
        self.outbox += [frames.parse(frame, b"").payload for _, frame in outgoing]

    def hear(self, datagrams, dpid=1):
        """Returns its answers."""
        for datagram in datagrams:
            packet = Packet("02:00:00:00:00:01", "10.0.0.1", "10.0.0.9", 17, False, 1, 2, datagram)
            self.agents.on_datagram(PortId(dpid, 1), packet)
        self.agents.flush()
        answers, self.outbox = self.outbox, []
        return answers

    def cloudlets(self):
        return [each.at.dpid for each in self.topology.stations.by_id.values() if each.cloudlet]


def converse(controller, channel, status):
    """Two exchanges. Returns all that was sent up and down, and the agent's last message."""
    up, down = [], []
    for _ in range(2):
        up += (report := channel.report(status))
        down += (answers := controller.hear(report))
        messages = [None, *map(channel.receive, answers)]
    return up, down, messages[-1]


def test_an_agent_gets_its_orders_and_is_believed_once_it_holds_them():
    controller, channel = Controller(), ControlChannel(agent_key(KEY, 1))
    order = {"application": "one", "options": {"limit": 5}}
    controller.agents.order(1, 61000, order)
    status = {"stages": {"61000": {"pids": [7]}}}
    _, _, message = converse(controller, channel, status)
    assert message["orders"]["stages"] == {"61000": order}
    assert (controller.cloudlets(), controller.agents.status(1, 61000)) == ([1], None)
    # Agents of the first release take the digest of the message as it is.
    assert controller.hear(channel.report(status | {"holding": digest(message["orders"])})) == []
    assert controller.agents.status(1, 61000).pids == [7]


@pytest.mark.parametrize(("count", "size"), [(12, MAX_OPTIONS - 20), (2268, 400), (300, 3000)])
def test_orders_of_any_size_arrive_in_spite_of_losses(count, size):
    controller, channel, rng = Controller(), ControlChannel(agent_key(KEY, 1)), random.Random(1)
    wanted = {
        61000 + n: {"application": f"app{n}", "options": {"text": rng.randbytes(size // 2).hex()}}
        for n in range(count)
    }
    for port, order in wanted.items():
        controller.agents.order(1, port, order)
    held, status = Orders(), {}
    for _ in range(100):
        if not (answers := controller.hear(channel.report(status))):
            break
        assert len(answers) < 120
        assert max(map(len, answers)) <= 1472
        lost = rng.random() < 0.2 and rng.choice(answers)
        for message in filter(None, (channel.receive(each) for each in answers if each != lost)):
            if orders := message.get("orders"):
                held.receive(orders.pop("stages"))
                status = {"holding": held.digest(orders), "lacking": held.lacking}
    assert (held.by_port, answers) == (wanted, [])


def test_options_that_no_program_could_be_given_fail_their_own_stage_only():
    controller, channel = Controller(), ControlChannel(agent_key(KEY, 1))
    controller.agents.order(1, 61000, {"options": {"text": "x" * 225_000}})
    controller.agents.order(1, 61001, small := {"options": {}})
    assert converse(controller, channel, {})[2]["orders"]["stages"] == {"61001": small}
    assert "the limit is 131,000" in controller.agents.status(1, 61000).error


def test_a_recording_is_of_no_use_later_or_elsewhere():
    channel = ControlChannel(agent_key(KEY, 1))
    up, down, _ = converse(Controller(), channel, {})
    restarted = Controller()
    restarted.hear(up)
    restarted.hear(up, dpid=2)
    assert restarted.cloudlets() == []
    for listener in (channel, ControlChannel(agent_key(KEY, 1))):
        assert not any(map(listener.receive, down + up))
    converse(restarted, channel, {})
    assert restarted.cloudlets() == [1]


@pytest.mark.parametrize(
    "status",
    [{"capacity": -1}, {"capacity": float("nan")}, {"name": "a\nb"}, {"stages": []}, {"used": "x"}],
)
def test_a_malformed_report_is_refused_once_in_words(status):
    controller = Controller()
    converse(controller, ControlChannel(agent_key(KEY, 1)), status)
    assert controller.cloudlets() == []
    (event,) = controller.events.after(0)
    assert event.message == "refused an agent on port 1 of a: its report is malformed"


def test_pieces_may_come_in_any_order_but_not_altered():
    rng = random.Random(2)
    message = {"text": rng.randbytes(4000).hex()}
    pieces, verifier = sign(KEY, b"up", message), Verifier(KEY, b"up")
    rng.shuffle(pieces)
    assert list(map(verifier.verify, pieces)) == [None] * (len(pieces) - 1) + [message]
    for place in range(0, len(pieces[0]), 7):
        altered = bytearray(pieces[0])
        altered[place] ^= 1
        for datagram in (bytes(altered), pieces[0][:place]):
            with pytest.raises(BadSignature):
                verifier.verify(datagram)
