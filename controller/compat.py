"""What Ryu 4.34 needs to start on a current eventlet.

`ryu-manager` imports `ryu.app.wsgi` before any application, so the repair has to be in place when
the interpreter starts. `python -m edgebasin.compat` arranges that for its virtual environment.
"""

import sys


class _EventletRepair:
    """An import hook that finds nothing: it only acts just before Ryu needs the missing name."""

    @staticmethod
    def find_spec(name: str, path: object = None, target: object = None) -> None:
        if name == "ryu.lib.hub":
            import warnings

            # Ryu's users cannot act on eventlet's advice to use something else.
            warnings.filterwarnings("ignore", message=r"\s*Eventlet is deprecated")
        elif name == "ryu.app.wsgi":
            import eventlet.wsgi

            if not hasattr(eventlet.wsgi, "ALREADY_HANDLED"):
                eventlet.wsgi.ALREADY_HANDLED = object()


def is_repaired() -> bool:
    return any(isinstance(finder, _EventletRepair) for finder in sys.meta_path)


def repair_ryu() -> None:
    """Make later imports of Ryu work. Costs nothing if there are none."""
    if not is_repaired():
        sys.meta_path.insert(0, _EventletRepair())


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
