"""One simulation on several cores: each process runs some of the radios, and all run in step.

Every member simulates all the transmitters and only its own receivers, so the result is the same on any
number.
"""

from __future__ import annotations

import contextlib
import multiprocessing
from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeVar

from rodd._system.signals import leave_stopping_to_parent
from rodd.errors import RoddError

_Result = TypeVar("_Result")


class _PipeEnd(Protocol):
    def send(self, obj: Any) -> None: ...

    def recv(self) -> Any: ...


class Member:
    """The first is joined to each of the others by one of `connections`, and they to it."""

    def __init__(self, rank: int = 0, size: int = 1, connections: Sequence[_PipeEnd] = ()) -> None:
        self._rank, self._size, self._connections = rank, size, connections

    def share(self, count: int) -> range:
        """Which of so many radios are its own."""
        return range(self._rank, count, self._size)

    def gather(self, own: list[Any]) -> list[Any]:
        """Every member's list joined, once all have given theirs."""
        if self._rank:
            self._connections[0].send(own)
            return self._connections[0].recv()
        everyones = [*own, *(item for connection in self._connections for item in connection.recv())]
        for connection in self._connections:
            connection.send(everyones)
        return everyones


def run_as_team(job: Callable[[Member], _Result], size: int) -> _Result:
    """Run `job` here and in `size` - 1 more processes; returns what it gives here."""
    context, connections = multiprocessing.get_context("spawn"), []
    with contextlib.ExitStack() as stack:
        for rank in range(1, size):
            ours, theirs = context.Pipe()
            process = context.Process(target=_serve, args=(job, Member(rank, size, [theirs])), daemon=True)
            process.start()
            theirs.close()
            stack.callback(process.join)
            connections.append(stack.enter_context(ours))
        try:
            return job(Member(0, size, connections))
        except (EOFError, ConnectionError):
            raise RoddError("one of a simulation's processes died, perhaps for lack of memory") from None


def _serve(job: Callable[[Member], object], member: Member) -> None:
    leave_stopping_to_parent()  # It ends when the first member hangs up.
    with contextlib.suppress(EOFError, ConnectionError):
        job(member)
