"""Starting child processes in the same way on every Python that Edgebasin supports."""

import os
import sys
from typing import Any

# As the option -P does from Python 3.11 on. Otherwise a user's random.py would be imported.
_IGNORE_WORKING_DIRECTORY = "import sys; sys.path[:] = filter(None, sys.path)"

# Options of `subprocess.Popen` that give the child a process group of its own.
OWN_PROCESS_GROUP: dict[str, Any] = (
    {"process_group": 0} if sys.version_info >= (3, 11) else {"preexec_fn": os.setpgrp}
)


def code_command(code: str, *arguments: str) -> list[str]:
    """Like `python -c` in this environment, but nothing is imported from the working directory."""
    return [sys.executable or "python3", "-c", f"{_IGNORE_WORKING_DIRECTORY}; {code}", *arguments]


def module_command(module: str, *arguments: str) -> list[str]:
    """Like `python -m` in this environment, but nothing is imported from the working directory."""
    code = f"import runpy; runpy.run_module({module!r}, run_name='__main__', alter_sys=True)"
    return code_command(code, *arguments)
