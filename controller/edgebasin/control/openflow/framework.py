"""The one module that imports the OpenFlow framework: Ryu, or else its fork OS-Ken."""

import importlib
import importlib.util
import os
import sys
from typing import Any, NoReturn

from edgebasin.compat import repair_ryu
from edgebasin.support.errors import EdgebasinError

_PACKAGES = {"ryu": "ryu", "os-ken": "os_ken"}


def choose() -> str:
    """ "ryu" or "os-ken": the one that started us, the one asked for, or the one installed."""
    if "ryu.base.app_manager" in sys.modules:  # ryu-manager is what started us
        return "ryu"
    wanted = os.environ.get("EDGEBASIN_FRAMEWORK", "").lower()
    if wanted and wanted not in _PACKAGES:
        raise EdgebasinError(f"EDGEBASIN_FRAMEWORK must be ryu or os-ken, not {wanted!r}")
    for name in [wanted] if wanted else _PACKAGES:
        if importlib.util.find_spec(_PACKAGES[name]):
            return name
    raise EdgebasinError(f"{wanted or 'os-ken'} is not installed; see `edgebasin doctor`")


NAME = choose()
TITLE = "Ryu" if NAME == "ryu" else "OS-Ken"


def load(module: str) -> Any:
    """One of the framework's modules, such as "controller.ofp_event"."""
    return importlib.import_module(f"{_PACKAGES[NAME]}.{module}")


def application_base() -> Any:
    """The class from which an application of the framework derives."""
    return getattr(load("base.app_manager"), "RyuApp" if NAME == "ryu" else "OSKenApp")


def loaded_apps() -> tuple[list[type], bool]:
    """The classes of the applications being started, and whether one of them serves HTTP."""
    manager = load("base.app_manager").AppManager.get_instance()
    return list(manager.applications_cls.values()), "wsgi" in manager.contexts_cls


def run(application: str, arguments: list[str]) -> NoReturn:
    """Do what `ryu-manager ARGUMENTS APPLICATION` does. OS-Ken has no such command any more."""
    if NAME == "ryu":
        repair_ryu()
        load("cmd.manager").main([*arguments, application], prog="edgebasin controller")
    else:
        hub = load("lib.hub")
        if getattr(hub, "HUB_TYPE", None) == "eventlet":  # older releases
            importlib.import_module("eventlet").monkey_patch()  # `hub.patch` would do only a part
        log = load("log")
        apps = load("base.app_manager").AppManager  # registers the OpenFlow options too
        load("cfg").CONF(args=arguments, prog="edgebasin controller", project="os_ken")
        log.init_log()
        apps.run_apps([application])
    sys.exit(0)
