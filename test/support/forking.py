"""Starts the nodes as forks of one process that has already imported their code.

Importing takes three quarters of the CPU that a node needs to start. A fork is otherwise an
ordinary node: a child of the test, with its own session, environment, log and DDS participant.
The tests of `savor run`, `savor replay --live` and the launch files start nodes as a user does.
"""

import ctypes
import gc
import json
import os
import signal
import subprocess
import sys
import time
import warnings
from functools import cache
from importlib import import_module
from pathlib import Path

from savor_ros.onboard.ros import standalone
from savor_ros.onboard.ros.launching import process
from savor_ros.onboard.ros.standalone.interfaces import provide_inherited
from savor_ros.onboard.tuning import tune_process

_PR_SET_CHILD_SUBREAPER = 36


class ForkedNode:
    """As much of `subprocess.Popen` as the supervisor and the tests use."""

    def __init__(self, name, arguments, environment, log_path):
        server, prctl = _server(), ctypes.CDLL(None).prctl
        request = name, arguments, environment, str(log_path)
        prctl(_PR_SET_CHILD_SUBREAPER, 1)  # the node is forked as an orphan, which this adopts
        try:
            print(json.dumps(request), file=server.stdin, flush=True)
            self.pid, self.returncode = int(server.stdout.readline()), None
        finally:
            prctl(_PR_SET_CHILD_SUBREAPER, 0)

    def poll(self):
        if self.returncode is None:
            ended, status = os.waitpid(self.pid, os.WNOHANG)
            self.returncode = os.waitstatus_to_exitcode(status) if ended else None
        return self.returncode

    def wait(self, timeout=float("inf")):
        deadline = time.monotonic() + timeout
        while self.poll() is None:
            if time.monotonic() > deadline:
                raise subprocess.TimeoutExpired(str(self.pid), timeout)
            time.sleep(0.01)
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def kill(self):
        self.send_signal(signal.SIGKILL)


@cache
def _server():
    """It ends when this process does, because its stdin then closes."""
    tests = Path(__file__).parents[1]
    path = [str(tests), str(tests.parent), os.environ.get("PYTHONPATH", "")]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(path)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-m", __name__], env=environment, **pipes)


def _serve():
    """Fork for each request. This returns only in a fork, with the request that it is for."""
    for line in sys.stdin:
        if (middle := os.fork()) == 0:
            parent = os.getpid()
            if os.fork():
                os._exit(0)
            while os.getppid() == parent:  # until the test has adopted it
                time.sleep(0.001)
            os.setsid()
            return json.loads(line)
        os.waitpid(middle, 0)
    sys.exit()


def _run(name, arguments, environment, log_path):
    os.environ.clear()
    os.environ.update(environment)
    process.prepare()
    print(os.getpid(), flush=True)
    log = os.open(log_path, os.O_WRONLY | os.O_APPEND)
    for source, target in ((os.open(os.devnull, os.O_RDONLY), 0), (log, 1), (log, 2)):
        os.dup2(source, target)
    provide_inherited()
    sys.argv[1:] = arguments
    return process.main(name)


if __name__ == "__main__":
    tune_process()
    standalone.activate()
    for node in import_module("savor_ros.onboard.configuration.parameters").NODE_NAMES:
        import_module(f"savor_ros.onboard.ros.{node}")
    gc.freeze()  # or each fork would copy every page by collecting its garbage
    # Importing rclpy starts two threads of LTTng. They only sleep, but a fork has lost them, and
    # so it must not run the exit handler that would stop them.
    warnings.filterwarnings("ignore", "This process .* is multi-threaded")
    os._exit(_run(*_serve()))
