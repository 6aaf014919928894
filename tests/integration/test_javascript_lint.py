"""The JavaScript checks, on a copy with new files. Not unit tests, since they need node_modules."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.integration.labs import ROOT

STATIC = "controller/edgebasin/api/static"
UNUSED = "const unused = 1;\n"
MISTYPED = 'export const half = Math.round("one");\n'
CLEAN = """\
import { h } from "../vendor/preact/preact.mjs";
import { percent } from "./format.js";
import { html } from "./html.js";

/** @param {number} share */
export const badge = (share) => h("p", { title: document.title }, html`<b>${percent(share)}</b>`);
"""


@pytest.fixture
def lint(tmp_path):
    copy = tmp_path / "copy"
    for name in (".ci", STATIC):
        shutil.copytree(ROOT / name, copy / name)
    for name in (".gitignore", "package.json", "eslint.config.cjs", "tsconfig.json"):
        shutil.copy(ROOT / name, copy)
    (copy / "node_modules").symlink_to(ROOT / "node_modules")

    def lint_with(files):
        for name, text in files.items():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            (copy / name).write_text(text)
        command = [sys.executable, copy / ".ci/lint_javascript.py"]
        done = subprocess.run(command, capture_output=True, text=True)
        return done.returncode, done.stdout + done.stderr

    return lint_with


def test_a_clean_file_may_import_old_and_vendored_ones_and_tests_need_no_types(lint):
    files = {
        f"{STATIC}/js/badge.js": CLEAN,
        "tests/badge.test.js": 'import "node:test";\nexport const log = (x) => process.emit(x);\n',
        "results/ignored.js": UNUSED,
    }
    assert lint(files) == (0, "")


@pytest.mark.parametrize("name", [f"{STATIC}/js/new.js", "tests/new.test.js"])
def test_a_lint_error_fails(lint, name):
    status, output = lint({name: UNUSED})
    assert status == 1
    assert name in output and "no-unused-vars" in output


def test_a_type_error_fails_in_any_folder_and_so_does_a_missing_type(lint):
    untyped = "export const same = (value) => value;\n"
    status, output = lint({f"{STATIC}/js/new.js": MISTYPED, ".github/vendor/new.mjs": untyped})
    assert status == 1
    assert f"{STATIC}/js/new.js(1,32): error TS2345" in output
    assert ".github/vendor/new.mjs(1,22): error TS7006" in output


def test_playwrights_node_stands_in_for_one_that_is_too_old(lint, tmp_path):
    (node := tmp_path / "node").write_text('#!/bin/sh\n[ "$1" = --version ] && echo v12.22.9\n')
    node.chmod(0o755)
    os.environ["PATH"] = f"{tmp_path}:{os.environ['PATH']}"
    assert lint({}) == (0, "")
