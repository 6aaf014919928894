"""A user's program in a process of its own, between two aggregators."""

import socket
import subprocess

from edgebasin.cloudlet.programs import plain
from edgebasin.support.interpreter import code_command

# It drops odd numbers and rewrites the others. A weight would make `isdigit` fail.
PROGRAM = """from edgebasin.cloudlet import vnf
from edgebasin.cloudlet.programs import weight_relay
weight_relay.interpose(rate=2)
vnf.serve(lambda text: b"<%s>" % text if text.isdigit() and int(text) % 2 == 0 else None)"""


def test_each_answer_gets_the_weight_of_its_own_datagram_however_they_queue():
    with (
        socket.socket(type=socket.SOCK_DGRAM) as switch,
        socket.socket(type=socket.SOCK_DGRAM) as stage,
    ):
        for end in (switch, stage):
            end.bind(("127.0.0.1", 0))
        switch.connect(stage.getsockname())
        stage.connect(switch.getsockname())
        switch.settimeout(30)
        sent = {2: 5, 3: 7, 4: 1, 6: 2.5}
        for number, weight in sent.items():
            switch.send(plain.weighted(b"%d" % number, weight))
        with subprocess.Popen(code_command(PROGRAM), stdin=stage) as program:
            try:
                got = [plain.split_weight(switch.recv(100)) for _ in range(3)]
            finally:
                program.kill()
    assert got == [(b"<2>", 5), (b"<4>", 1), (b"<6>", 2.5)]
