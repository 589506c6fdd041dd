"""Where trials run: in this process, on this machine's cores, or on a Dask cluster."""

from __future__ import annotations

import contextlib
import importlib.metadata
import multiprocessing
import os
import threading
from collections.abc import Iterator
from concurrent.futures import (
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)
from typing import Any

import rodd
from rodd._system.process import usable_cores
from rodd._system.signals import leave_stopping_to_parent, sparing_new_workers
from rodd.errors import InputError, RoddError, whole_number

MAX_WORKERS = 1024
_CONNECT_SECONDS = 5
_WORKER_WAIT_SECONDS = 60


@contextlib.contextmanager
def open_workers(count: int | None = None, scheduler: str | None = None) -> Iterator[tuple[Executor, int]]:
    """An executor and how many trials it runs at once. `count` defaults to all cores."""
    try:
        with _local(count) if scheduler is None else _cluster(scheduler) as workers:
            yield workers
    except BrokenExecutor:
        raise RoddError("a worker process died, perhaps for lack of memory; try fewer workers") from None


@contextlib.contextmanager
def _local(count: int | None) -> Iterator[tuple[Executor, int]]:
    if count is None:
        count = usable_cores()
    executor: Executor
    if whole_number("workers", count, 1, MAX_WORKERS) == 1:
        executor = ThreadPoolExecutor(1)
    else:
        # Forking is unsafe here: the progress bar has a thread.
        executor = _Pool(count, multiprocessing.get_context("spawn"), _start_worker)
    try:
        yield executor, count
    finally:
        executor.shutdown(cancel_futures=True)


class _Pool(ProcessPoolExecutor):
    """Workers start inside `submit`."""

    def submit(self, /, *args: Any, **kwargs: Any) -> Future[Any]:
        with sparing_new_workers():
            return super().submit(*args, **kwargs)


def _start_worker() -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed outright."""
    leave_stopping_to_parent()
    parent = multiprocessing.parent_process()
    assert parent is not None

    def follow() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=follow, daemon=True).start()


@contextlib.contextmanager
def _cluster(address: str) -> Iterator[tuple[Executor, int]]:
    try:
        from distributed import Client, KilledWorker
        from distributed.comm import get_address_host_port
    except ImportError:
        raise RoddError("a scheduler needs Dask: pip install 'dask[distributed]'") from None
    try:
        host, port = get_address_host_port(address.strip())
    except (ValueError, NotImplementedError):
        host, port = "", 0
    if not host or not 0 < port < 2**16:
        raise InputError(f"{address!r} is not a scheduler's address; write it like tcp://127.0.0.1:8786")
    try:
        client = Client(address.strip(), timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise RoddError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_WORKER_WAIT_SECONDS)
        except TimeoutError:
            raise RoddError(f"the Dask scheduler at {address} has no workers") from None
        # A library function, so that a worker without gr-rodd can still answer.
        for worker, version in client.run(importlib.metadata.version, "gr-rodd", on_error="return").items():
            if version != rodd.__version__:
                raise RoddError(f"the Dask worker {worker} needs gr-rodd {rodd.__version__} installed")
        try:
            yield client.get_executor(pure=False), sum(client.nthreads().values())
        except (CancelledError, KilledWorker, OSError) as error:
            raise RoddError(f"the Dask cluster at {address} failed: {error!r}") from None
