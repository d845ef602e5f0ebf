"""What runs on a Dask worker: a job, in a group of processes that ends when the worker does.

The job's process reads the job from a pipe. Only the worker holds the other end, so the pipe
closes however the worker dies, and the process then kills its group.
"""

import json
import os
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

from savor_ros.ashore.campaign.job import Job, cause_of, other_code, work
from savor_ros.ashore.campaign.state import is_locked
from savor_ros.core.errors import InputError

_running: dict[int, str] = {}  # the run of each process group
_stopped: set[str] = set()
_guard = threading.Lock()


def run_job(job: Job, run: str) -> None:
    """Do a job in a new process group. Raises InputError if it could not record its own outcome."""
    command, pipe = [sys.executable, "-m", "savor_ros.ashore.campaign.worker"], subprocess.PIPE
    with _guard:
        if run in _stopped:
            return
        process = subprocess.Popen(
            command, stdin=pipe, stdout=pipe, stderr=subprocess.STDOUT, start_new_session=True
        )
        _running[process.pid] = run
    with process:
        assert process.stdin and process.stdout
        with suppress(BrokenPipeError):
            process.stdin.write(json.dumps(asdict(job)).encode() + b"\n")
            process.stdin.flush()
        output = process.stdout.read().decode(errors="replace")
        os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOWAIT)  # its id stays ours
        with _guard:
            del _running[process.pid]
            _kill(process.pid)  # whatever a crashed stage left behind
    if process.returncode and run not in _stopped:
        raise InputError(cause_of(process.returncode, output))


def stop(run: str) -> None:
    """Kill the jobs of this run. Dask itself cannot end a task that has begun."""
    with _guard:
        _stopped.add(run)
        for group in [group for group, its_run in _running.items() if its_run == run]:
            _kill(group)


def obstacle(output: str, inputs: list[str], code: str) -> str | None:
    """Why this worker cannot serve the campaign whose client holds the lock on `output`."""
    if why := other_code(code):
        return why
    if unseen := [name for name in (output, *inputs) if not Path(name).exists()]:
        return f"does not see {unseen[0]}; share the files with every worker, under the same paths"
    if not os.access(output, os.W_OK):
        return f"may not write to {output}; give its user that right"
    if not is_locked(Path(output)):
        return f"does not share {output} and its locks; mount it on every worker, with locks"
    return None


def _kill(group: int) -> None:
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(group, signal.SIGKILL)


def _end_with_the_worker() -> None:
    while os.read(sys.stdin.fileno(), 1):
        pass
    _kill(os.getpid())


def _main() -> None:
    job = Job(**json.loads(sys.stdin.readline()))
    threading.Thread(target=_end_with_the_worker, daemon=True).start()
    try:
        work(job)
    except InputError as error:
        sys.exit(f"savor: {error}")
    except OSError as error:
        where = error.filename or job.folder
        sys.exit(f"savor: cannot use {where}: {error.strerror}; check its rights and free space")


if __name__ == "__main__":
    _main()
