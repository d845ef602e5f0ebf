"""Starts, respawns and stops the node processes, as `ros2 launch` would."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import IO

from savor_ros.core.settings import Settings
from savor_ros.onboard.configuration.parameters import write_parameters
from savor_ros.onboard.ros.launching import roster
from savor_ros.onboard.ros.launching.respawn import Respawn, ending


class Supervisor:
    """A context manager. Call `poll` now and then, from the main thread."""

    def __init__(
        self,
        settings: Settings,
        namespace: str = roster.NAMESPACE,
        ros_arguments: Sequence[str] = (),
        log: IO[str] | None = None,
    ) -> None:
        self.names = roster.node_names(settings)
        self.processes: dict[str, subprocess.Popen[bytes]] = {}
        self.respawns = 0
        self._log, self._due = log, dict[str, float]()
        self._policies: dict[str, Respawn] = {}
        self._folder = tempfile.TemporaryDirectory(prefix="savor-")
        file = Path(self._folder.name, "parameters.yaml")
        write_parameters(file, settings)
        self._arguments = ["--ros-args", "-r", f"__ns:=/{namespace.strip('/')}"]
        self._arguments += ["--params-file", str(file), *ros_arguments]

    def __enter__(self) -> "Supervisor":
        for name in self.names:
            self.start(name)
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self, name: str) -> None:
        if name not in self._policies:
            self._policies[name] = Respawn(name, time.monotonic())
        self.processes[name] = self._spawn(name, os.environ | self._policies[name].environment)

    def poll(self) -> None:
        """Respawn what has died, or raise InputError for a node that cannot start."""
        for name, process in list(self.processes.items()):
            if (code := process.poll()) is None:
                continue
            now = time.monotonic()
            if name not in self._due:
                self._due[name] = now + self._policies[name].delay(code, now)
            if now >= self._due[name]:
                print(
                    f"{name} ended with {ending(code)}; respawning it", file=self._log or sys.stderr
                )
                del self._due[name]
                self.respawns += 1
                self.start(name)

    def stop(self) -> None:
        """In the order that data flows, so that each node hands on all that it holds."""
        for name in self.names:
            if process := self.processes.pop(name, None):
                process.send_signal(signal.SIGINT)
                try:
                    process.wait(roster.STOP_TIMEOUT)
                except subprocess.TimeoutExpired:
                    process.kill()
                    process.wait()
        self._folder.cleanup()

    def _spawn(self, name: str, environment: dict[str, str]) -> subprocess.Popen[bytes]:
        # In a session of its own a node misses the terminal's Ctrl-C, and stops in its turn.
        return subprocess.Popen(
            [sys.executable, "-m", "savor_ros.onboard.ros.standalone", name, *self._arguments],
            stdin=subprocess.DEVNULL,
            stdout=self._log,
            stderr=self._log,
            env=environment,
            start_new_session=True,
        )
