"""A scenario's network as a Mininet topology, with an agent on every host.

    sudo mn --custom topologies/mn.py --topo edgebasin,SCENARIO --controller remote

At the prompt, nodes go by the scenario's names too: `link park square down`, `park ping pier`.
`streams` runs the scenario's sources and reports what the packets did; so does `--test streams`.
The system's `mn` cannot import Edgebasin, so this file needs only Mininet, and runs the `edgebasin`
command for the rest.
"""

import cmd
import inspect
import json
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import mininet.cli
import mininet.link
import mininet.node
import mininet.topo


class QuickShell(mininet.node.Node):
    """A node whose shell starts in a tenth of the time."""

    def startShell(self, mnopts: str = "-d") -> None:
        """Without `mnexec -c`, which closes every possible descriptor. Python passes on none."""
        super().startShell(mnopts)


class Switch(QuickShell, mininet.node.OVSSwitch):
    """An ordinary Open vSwitch bridge."""


class CloudletHost(QuickShell, mininet.node.Host):
    """A host that runs an agent."""

    agent: "subprocess.Popen[bytes] | None" = None
    starts_agent = True  # False in a subclass whose owner chooses the moment

    def config(self, **params: Any) -> Any:
        """Set up the interface, and start the agent."""
        if params.get("mac") == self.MAC():  # setting it again takes three commands
            del params["mac"]
        result = super().config(**params)
        # The userspace datapath would forward packets whose checksums were never filled in.
        self.cmd("ethtool -K", self.defaultIntf(), "tx off")
        # Or hundreds of hosts would greet each other in IPv6, which no slice uses.
        self.cmd("echo 1 > /proc/sys/net/ipv6/conf/all/disable_ipv6")
        if self.starts_agent:
            self.start_agent()
        return result

    def popen(self, *args: Any, **options: Any) -> Any:
        """Run a command on the host."""
        # Mininet's own way into a host, `mnexec -a`, leaves a chroot and so loses our files.
        enter = ["mnexec", "-d", "nsenter", f"-t{self.pid}", "--net", "--mount", "--root", "--wd"]
        return super().popen(*args, **{"mncmd": enter, **options})

    def start_agent(self) -> None:
        """Start the agent, which ends when Mininet does."""
        with Path(self.params["agent_log"]).open("ab") as log:
            command = ["setpriv", "--pdeathsig", "TERM", *self.params["agent"]]
            self.agent = self.popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)

    def terminate(self) -> None:
        """Stop the agent, and then the host."""
        if self.agent:
            self.agent.terminate()
            self.agent.wait()
        super().terminate()


class HeldLink(mininet.link.TCLink):
    """A link that is shaped in user space: two cables, and a process between them."""

    line: "subprocess.Popen[str] | None" = None  # one for all links; it ends when Mininet does

    def __init__(self, *args: Any, held: list[float], command: list[str], **options: Any) -> None:
        super().__init__(*args, txo=False, **options)  # the process sees frames as a wire would
        HeldLink.line = HeldLink.line or subprocess.Popen(
            command, stdin=subprocess.PIPE, text=True, start_new_session=True
        )
        print(f"{self.intf1}d {self.intf2}d", *held, file=HeldLink.line.stdin, flush=True)

    def makeIntfPair(
        self, name1: str, name2: str, mac1: str, mac2: str, *_: Any, **__: Any
    ) -> None:
        """Give each end a cable of its own. The inner ends stay silent."""
        commands = (
            f"link add {name} address {mac} type veth peer {name}d\n"
            f"link set {name}d arp off addrgenmode none\nlink set {name}d up\n"
            for name, mac in ((name1, mac1), (name2, mac2))
        )
        subprocess.run(["ip", "-batch", "-"], input="".join(commands), text=True, check=True)


class ScenarioTopo(mininet.topo.Topo):
    """The switches, hosts and links of a scenario."""

    def build(self, blueprint: dict[str, Any], host_class: type = CloudletHost) -> None:
        """`blueprint` comes from `edgebasin.emulation.network.blueprint`."""
        self.blueprint = blueprint
        for switch in blueprint["switches"]:
            options = {"datapath": blueprint["datapath"], "protocols": "OpenFlow13"}
            self.addSwitch(cls=Switch, **options, **switch)
        for host in blueprint["hosts"]:
            self.addHost(cls=host_class, **host)
            self.addLink(host["name"], host["switch"], addr1=host["mac"])
        for link in blueprint["links"]:
            shaped = {"cls": mininet.link.TCLink, **link["shaping"]} if link["shaping"] else {}
            if link["held"]:
                shaped = {"cls": HeldLink, "held": link["held"], "command": blueprint["delay_line"]}
            self.addLink(*link["ends"], **shaped)


def edgebasin_command() -> str:
    """The command that belongs to this file's checkout or installation, else any."""
    here = Path(inspect.getfile(edgebasin_command)).resolve()  # mn sets no __file__
    places = [here.parents[1] / ".venv/bin", *(p / "bin" for p in here.parents[4:6])]
    found = shutil.which("edgebasin", path=":".join(map(str, places))) or shutil.which("edgebasin")
    return found or sys.exit("the edgebasin command is missing: run ./run setup")


def scenario_topo(scenario: str = "") -> ScenarioTopo:
    """What `--topo edgebasin,SCENARIO` builds; without a scenario, the demo."""
    command = [edgebasin_command(), "blueprint", *([str(scenario)] if scenario else [])]
    done = subprocess.run(command, stdout=subprocess.PIPE, check=False)
    if done.returncode:
        # Not an exception: mn answers those by killing processes by name, the controller too.
        sys.exit(done.returncode)
    return ScenarioTopo(json.loads(done.stdout))


def run_streams(net: Any, *arguments: str) -> int:
    """Run the scenario's sources, print the report, and return the exit status."""
    pids = json.dumps({host.name: host.pid for host in net.hosts})
    command = [edgebasin_command(), "streams", net.topo.blueprint["scenario"], pids, *arguments]
    return subprocess.run(command, check=False).returncode


def streams_test(net: Any, *arguments: str) -> None:
    """What `--test streams` does."""
    if status := run_streams(net, *map(str, arguments)):
        net.stop()
        sys.exit(status)


def do_streams(prompt: Any, line: str) -> None:
    """Run the scenario's sources, and report what the packets did.
    Usage: streams [SECONDS] [--json] [--capture FOLDER]"""
    run_streams(prompt.mn, *shlex.split(line))


def translated(line: str, names: dict[str, dict[str, str]], is_taken: Callable[[str], bool]) -> str:
    """A line for the prompt, with Mininet's names in place of the scenario's nodes.

    `is_taken` tells the words that Mininet knows already, which keep their meaning.
    """
    parts = re.split(r"""((?:"[^"]*"|'[^']*'|\S)+)""", line)  # words at the odd places
    words = parts[1::2]
    command, *_ = words or [""]

    def name(word: str, kind: str) -> str:
        bare = word[1:-1] if word[0] == word[-1] and word[0] in "\"'" else word
        return names[bare][kind] if bare in names and not is_taken(word) else word

    if command in ("link", "switch"):  # up to the closing up, down, start or stop
        words[1:-1] = [name(word, "switch") for word in words[1:-1]]
    elif command in ("iperf", "iperfudp", "xterm", "gterm", "x"):
        hosts = slice(1 + (command == "iperfudp"), 2 if command == "x" else None)
        words[hosts] = [name(word, "host") for word in words[hosts]]
    elif command == "noecho":
        return "noecho" + translated("".join(parts[2:]), names, is_taken)
    elif command and (re.fullmatch(r"[hs]\d+", command) or name(command, "host") != command):
        # A program follows. Of its arguments, a number is a number even if a node is called so.
        words[0] = name(command, "host")
        words[2:] = [word if word.isdigit() else name(word, "host") for word in words[2:]]
    parts[1::2] = words
    return "".join(parts)


def onecmd(prompt: Any, line: str) -> Any:
    """Run a line at the prompt, in which nodes may go by the scenario's names."""
    names = getattr(prompt.mn.topo, "blueprint", {}).get("names", {})
    first = line.split()[:1]

    def is_taken(word: str) -> bool:
        return word in prompt.mn or ([word] == first and hasattr(prompt, f"do_{word}"))

    return cmd.Cmd.onecmd(prompt, translated(line, names, is_taken))


mininet.cli.CLI.do_streams = do_streams
mininet.cli.CLI.onecmd = onecmd
topos = {"edgebasin": scenario_topo}
tests = {"streams": streams_test}
