"""What the tests of child processes call in them."""

import os
import signal
import subprocess
import sys
import threading

from edgebasin.support.errors import InputError, Problem


def refuse():
    raise InputError([Problem("size", "is too large")], "mine.yaml")


def hang(tell):
    tell(os.getpid())
    threading.Event().wait()


def hang_with_a_helper(tell):
    helper = subprocess.Popen(["sleep", "1000"])
    tell((os.getpid(), helper.pid))
    helper.wait()


def hang_with_a_stray_fork(tell):
    if not os.fork():
        os.setpgrp()
        tell(os.getpid())
    signal.pause()


def tidy_up_when_interrupted(tell, path):
    try:
        hang(tell)
    except KeyboardInterrupt:
        path.write_text("tidy")
        raise


def chatter():
    print("noise")
    return sys.stdin.read()


def count(tell, most):
    for number in range(most):
        tell(number)
    return "done"


def mark():
    os.environ["MARK"] += " set up"
