"""What Ryu 4.34 needs to start on a current eventlet, and the repairs of it and of OS-Ken.

`ryu-manager` imports `ryu.app.wsgi` before any application, so the repair has to be in place when
the interpreter starts. `python -m edgebasin.compat` arranges that for its virtual environment.
"""

import sys

TYPE_CHECKING = False  # every interpreter loads this module, and `typing` is slow to import
if TYPE_CHECKING:
    from typing import Any


class _EventletRepair:
    """An import hook that finds nothing: it only acts at the moments when Ryu needs a repair."""

    _rlock: "Any" = None

    def find_spec(self, name: str, path: object = None, target: object = None) -> None:
        if name == "ryu.lib.hub":
            import threading
            import warnings

            self._rlock = threading.RLock
            # Ryu's users cannot act on eventlet's advice to use something else.
            warnings.filterwarnings("ignore", message=r"\s*Eventlet is deprecated")
        elif name == "ryu.cfg" and self._rlock:
            import threading

            # ryu-manager has just patched all but threads, and will patch those later. Eventlet
            # swaps RLock on each call. So the second would look for locks of the wrong type, leave
            # the real ones such as logging's as they are, and say that some "were not greened".
            patcher = sys.modules.get("eventlet.patcher")
            if patcher and not patcher.is_monkey_patched("thread"):
                vars(threading)["RLock"] = self._rlock
        elif name == "ryu.app.wsgi":
            import eventlet.wsgi

            if not hasattr(eventlet.wsgi, "ALREADY_HANDLED"):
                eventlet.wsgi.ALREADY_HANDLED = object()


def is_repaired() -> bool:
    """Whether `repair_ryu` has run in this interpreter."""
    return any(isinstance(finder, _EventletRepair) for finder in sys.meta_path)


def repair_ryu() -> None:
    """Make later imports of Ryu work. Costs nothing if there are none."""
    if not is_repaired():
        sys.meta_path.insert(0, _EventletRepair())


def repair_tls(server: "Any") -> None:
    """Ryu's `StreamServer` uses up its TLS settings on the first switch, and fails every other."""
    build = server.__init__

    def build_once(self: "Any", address: "Any", handle: "Any" = None, **tls: "Any") -> None:
        if not tls:
            build(self, address, handle)
            return
        context = tls["ssl_ctx"]
        context.load_cert_chain(tls["certfile"], tls["keyfile"])
        if "ca_certs" in tls:
            context.verify_mode = tls["cert_reqs"]
            context.load_verify_locations(tls["ca_certs"])

        def secure(connection: "Any", peer: "Any") -> None:
            handle(context.wrap_socket(connection, server_side=True), peer)

        build(self, address, secure)

    server.__init__ = build_once


def report_tls_failures(server: "Any") -> None:
    """`StreamServer` prints a traceback for each switch that fails the handshake."""
    import logging

    build = server.__init__

    def build_quietly(self: "Any", *arguments: "Any", **tls: "Any") -> None:
        build(self, *arguments, **tls)
        handle = self.handle

        def guarded(connection: "Any", peer: "Any") -> None:
            try:
                handle(connection, peer)
            except OSError as error:
                logging.getLogger("edgebasin").warning("TLS with %s failed: %s", peer[0], error)

        self.handle = guarded

    server.__init__ = build_quietly


def end_closed_connections(datapath: "Any") -> None:
    """OS-Ken 4 cannot kill a thread, so its `Datapath` waits for ever on the one that sends.

    Until something is sent, it neither reports the switch as gone nor frees the threads.
    """
    receive = datapath._recv_loop

    def receive_and_close(self: "Any") -> None:
        try:
            receive(self)
        finally:
            self.close()
            self.send(b"", close_socket=True)

    datapath._recv_loop = receive_and_close


def greet_in_ascii(datapath: "Any") -> None:
    """`Datapath` picks a random xid for its hello, which can break `mn --controller remote`.

    Mininet probes the port with telnet and reads what that prints. It crashes on invalid UTF-8, and
    takes the bytes 0x01 and 0x7f for its shell's markers. After 0x01 it waits for ever.
    """
    serve = datapath.serve

    def serve_from_fixed_xid(self: "Any") -> None:
        # The hello takes the next xid, "@@@A". That is far from those of our own requests.
        self.xid = int.from_bytes(b"@@@@", "big")
        serve(self)

    datapath.serve = serve_from_fixed_xid


def _repair_at_every_start() -> None:
    import sysconfig
    from pathlib import Path

    hook = Path(sysconfig.get_path("purelib")) / "edgebasin_ryu.pth"
    # The guard keeps the interpreter quiet if Edgebasin is uninstalled later.
    code = "try: import edgebasin.compat as c; c.repair_ryu()\nexcept ImportError: pass"
    try:
        hook.write_text(f"import sys; exec({code!r})\n")
    except OSError as error:
        sys.exit(
            f"edgebasin: cannot write {hook}: {error.strerror}. Run this as its folder's owner"
        )
    print(f"Wrote {hook}, which lets ryu-manager start.")


if __name__ == "__main__":
    _repair_at_every_start()
