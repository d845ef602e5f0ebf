"""Runs jobs on Dask: on a cluster of this machine, or on the user's scheduler."""

import logging
import threading
import time
import uuid
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from savor_ros.ashore.campaign import worker
from savor_ros.ashore.campaign.job import Job
from savor_ros.ashore.software import code_digest
from savor_ros.core.errors import InputError

_CONNECT_SECONDS = 10
_LOOK_SECONDS = 2  # between looks at whether any worker is left
_LOOPBACK = "127.0.0.1"
_RESUME = "run the same command again to resume"


@contextmanager
def connected(address: str | None, slots: int, wait: float) -> Iterator[Any]:
    """A Dask client. With no address, a local cluster is started for `slots` dives at once."""
    import distributed

    # It logs a traceback for a lost scheduler, which is told below in a sentence.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    with ExitStack() as stack:
        if address is None:
            # The stages are processes already. With no dashboard the scheduler still serves HTTP,
            # on port 8787 unless it is told otherwise.
            http = {"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"}
            cluster = distributed.LocalCluster(
                n_workers=1,
                threads_per_worker=slots,
                processes=False,
                protocol="tcp://",
                host=_LOOPBACK,
                memory_limit=0,
                silence_logs=logging.CRITICAL,
                dashboard_address=None,
                scheduler_kwargs=http,
            )
            address = stack.enter_context(cluster).scheduler_address
        try:
            timeout = min(wait, _CONNECT_SECONDS)
            client = distributed.Client(address, timeout=timeout, set_as_default=False)
        except Exception as error:  # Dask has no one type for a bad address
            raise InputError(
                f"cannot reach a Dask scheduler at {address} ({error}); start `dask scheduler` "
                "and give the address that it prints, or leave --scheduler out to work here"
            ) from error
        yield stack.enter_context(client)


def run_jobs(
    client: Any, jobs: Sequence[Job], wait: float
) -> Generator[tuple[Job, str], None, None]:
    """Each job as it ends, with the cause if it could not record its own outcome.

    Dask gives a dead worker's job to another. Closing the iterator stops those that still run.
    """
    run = uuid.uuid4().hex
    pending = {
        client.submit(worker.run_job, job, run, key=f"savor-{run}-{number}", retries=1): job
        for number, job in enumerate(jobs)
    }
    ended, served = threading.Event(), time.monotonic()
    for future in pending:
        future.add_done_callback(lambda _: ended.set())
    try:
        while pending:
            ended.wait(_LOOK_SECONDS)
            ended.clear()
            for future in [future for future in pending if future.done()]:
                cause = _cause(future)
                yield pending.pop(future), cause
            if not pending or _workers(client):
                served = time.monotonic()
            elif time.monotonic() - served > wait:
                raise InputError(
                    f"the scheduler has had no worker for {wait:g} s; start `dask worker ADDRESS` "
                    f"or raise --wait, and {_RESUME}"
                )
    finally:
        if pending and client.status == "running":
            with suppress(OSError):
                client.run(worker.stop, run, on_error="ignore")


def check_workers(client: Any, jobs: Sequence[Job], output: Path) -> None:
    """Refuse workers that cannot do these jobs. A worker that joins later is checked by its job."""
    inputs = sorted({name for job in jobs for name in job.inputs})
    answers = client.run(worker.obstacle, str(output), inputs, code_digest(), on_error="return")
    for address, answer in answers.items():
        if isinstance(answer, BaseException):
            answer = f"cannot run savor_ros ({answer}); install the same version beside Dask there"
        if answer:
            raise InputError(f"the worker {address} {answer}")


def _workers(client: Any) -> int:
    try:
        if client.status == "running":
            return len(client.nthreads())
    except OSError:
        pass
    raise _lost()


def _lost() -> InputError:
    return InputError(f"the Dask scheduler has gone; start it, and {_RESUME}")


def _cause(future: Any) -> str:
    import distributed

    if future.cancelled():
        raise _lost()
    error = future.exception()
    if isinstance(error, distributed.KilledWorker):
        return "every worker that took it died; check their logs and their memory"
    return "" if error is None else str(error) or repr(error)
