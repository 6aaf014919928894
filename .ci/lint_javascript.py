"""Lints every JavaScript file with ESLint, and type-checks those outside tests/ with tsc.

The only exceptions are the files in unchecked-javascript.json, which predate these checks or are
vendored. ./run lint installs the tools and calls this.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from importlib import resources
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
UNCHECKED = json.loads((ROOT / ".ci/unchecked-javascript.json").read_text())
SCRIPTS = (".js", ".mjs", ".cjs")
OLDEST_NODE = (18, 18)  # ESLint's


def find_node() -> str:
    """The system's Node.js if it is new enough, and otherwise the one that Playwright ships."""
    if node := shutil.which("node"):
        version = subprocess.check_output([node, "--version"], text=True).removeprefix("v")
        if tuple(map(int, version.split(".")[:2])) >= OLDEST_NODE:
            return node
    return str(resources.files("playwright") / "driver/node")


def list_files() -> list[str]:
    """Every file that .gitignore allows, whether or not it has been added to Git."""
    # To an empty repository all files are new, and an sdist has no repository of its own.
    with tempfile.TemporaryDirectory() as empty:
        git = ["git", f"--git-dir={empty}", f"--work-tree={ROOT}"]
        # A commit hook is given the real index.
        alone = {name: value for name, value in os.environ.items() if not name.startswith("GIT_")}
        subprocess.run([*git, "init", "--quiet"], env=alone, check=True)
        command = [*git, "ls-files", "-z", "--others", "--exclude-per-directory=.gitignore"]
        return os.fsdecode(subprocess.check_output(command, cwd=ROOT, env=alone)).split("\0")[:-1]


def is_checked(name: str) -> bool:
    """Whether this is a script that is neither listed nor in a listed folder."""
    folders = tuple(entry for entry in UNCHECKED if entry.endswith("/"))
    return name.endswith(SCRIPTS) and name not in UNCHECKED and not name.startswith(folders)


def run_eslint(node: str, files: list[str]) -> int:
    """Returns ESLint's exit status. A file that its settings ignore is a warning, and so fails."""
    command = [node, "node_modules/eslint/bin/eslint.js", "--max-warnings=0", "--"]
    return subprocess.call([*command, *filter(is_checked, files)], cwd=ROOT)


def run_tsc(node: str, files: list[str]) -> int:
    """Returns tsc's exit status.

    tsc reports errors in every file that it reaches by an import, unless that file opts out. So it
    runs on a copy, in which the unchecked files do. Their inferred types still apply to callers.
    """
    sources = [name for name in files if is_checked(name) and not name.startswith("tests/")]
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder)
        (copy / "node_modules").symlink_to(ROOT / "node_modules")
        for name in files:
            if name.endswith((*SCRIPTS, ".json", ".ts", ".mts", ".cts")):
                opts_out = name.endswith(SCRIPTS) and name not in sources
                mark = b"// @ts-nocheck\n" if opts_out else b""
                (copy / name).parent.mkdir(parents=True, exist_ok=True)
                (copy / name).write_bytes(mark + (ROOT / name).read_bytes())
        project = copy / "tsconfig.sources.json"
        project.write_text(json.dumps({"extends": "./tsconfig.json", "files": sources}))
        command = [node, "node_modules/typescript/bin/tsc", "--project", project.name]
        return subprocess.call(command, cwd=copy)


if __name__ == "__main__":
    if not (ROOT / "node_modules").is_dir():
        sys.exit("ESLint and TypeScript are not installed. Run ./run lint, which installs them.")
    node, files = find_node(), list_files()
    sys.exit(any([run_eslint(node, files), run_tsc(node, files)]))
