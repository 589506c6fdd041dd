"""What all the blocks share: message ports that survive bad input, push back, and lose nothing at the end."""

from __future__ import annotations

import ctypes
import logging
import time
from collections.abc import Callable
from typing import Any

import gnuradio.gr as gr
import numpy as np
import pmt
from numpy.typing import NDArray

from rodd.errors import RoddError

from ._pmts import Pmt, pdu, symbol

log = logging.getLogger("rodd")

# Returned by general_work; not every GNU Radio 3.10 gives them to Python as integers.
WORK_DONE, WORK_CALLED_PRODUCE = -1, -2

_BACKLOG = 2  # Messages that may wait at a block before the one that feeds it pauses.
_POLL_SECONDS = 0.002
_PATIENCE_SECONDS = 2.0  # A stuck subscriber must not keep the flowgraph from stopping.
_LOGGED_IN_FULL, _THEN_ONE_IN = 10, 1000

_Memory = ctypes.c_char * (1 << 30)  # One type for every length; only what GNU Radio offers is touched.
_address_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)

_running: dict[str, Block] = {}  # by alias
# GNU Radio points at a Python block without owning it, crashes once Python collects one, and tells a block
# nothing of its flowgraph's end. So every block is kept for the life of the process.
_kept: list[object] = []


def _samples_at(capsule: Any, count: int) -> NDArray[np.complex64]:
    return np.frombuffer(memoryview(_Memory.from_address(_address_in(capsule, None))), np.complex64, count)


class HierBlock(gr.hier_block2):
    """A hierarchical block with `inputs` and `outputs` complex streams."""

    def __init__(self, name: str, inputs: int = 0, outputs: int = 0) -> None:
        signatures = (gr.io_signature(count, count, gr.sizeof_gr_complex) for count in (inputs, outputs))
        gr.hier_block2.__init__(self, name, *signatures)
        _kept.append(self)


class Block(gr.basic_block):
    """A block with `inputs` and `outputs` complex streams."""

    paces_its_sources = True  # They pause while it is behind with their messages.

    def __init__(self, name: str, inputs: int = 0, outputs: int = 0) -> None:
        gr.basic_block.__init__(self, name, [np.complex64] * inputs, [np.complex64] * outputs)
        _kept.append(self)
        self.refusals = 0
        self.failure: RoddError | None = None  # that ended its stream
        self._label = name
        self._handlers: dict[str, Callable[[Pmt], None]] = {}
        self._outputs: set[str] = set()
        self.set_msg_handler(symbol("system"), self._on_system)

    def handle_general_work(self, room: int, counts: list[int], inputs: list[Any], outputs: list[Any]) -> int:
        # GNU Radio's own version defines a class for each buffer on each call, which is slow.
        input_items = list(map(_samples_at, inputs, counts))
        try:
            return self.general_work(input_items, [_samples_at(output, room) for output in outputs])
        except RoddError as error:  # Such as a fault in a user's own decoder.
            self.failure = error
            log.error("%s failed, so its stream ends here: %s", self._label, error)
            return WORK_DONE
        except Exception:  # It would end this block's thread alone, and leave the flowgraph hanging.
            log.exception("%s failed, so its stream ends here", self._label)
            return WORK_DONE

    @property
    def is_running(self) -> bool:
        return self.alias() in _running

    def start(self) -> bool:
        _running[self.alias()] = self
        return True

    def stop(self) -> bool:
        _running.pop(self.alias(), None)
        for port in range(self.gateway.detail().noutputs()):
            # GNU Radio has noted the buffer's size as its maximum, and would then ignore the minimum.
            if 0 < self.gateway.min_output_buffer(port) <= self.gateway.max_output_buffer(port):
                self.gateway.set_max_output_buffer(port, -1)
        return True

    def add_input(self, port: str, handler: Callable[[Pmt], object]) -> None:
        """`handler` refuses a message by raising RoddError."""

        def guarded(message: Pmt) -> None:
            try:
                handler(message)
            except RoddError as error:
                self._refuse(port, message, str(error))
            except Exception as error:  # It would end this block's thread, and so stall the flowgraph.
                self._refuse(port, message, f"{type(error).__name__}: {error}")

        # GNU Radio looks a handler up on the block, by its name.
        guarded.__name__ = f"_handle_{port}"
        setattr(self, guarded.__name__, guarded)
        self._handlers[port] = guarded
        self.message_port_register_in(symbol(port))
        self.set_msg_handler(symbol(port), guarded)

    def add_outputs(self, *ports: str) -> None:
        self._outputs.update(ports)
        for port in ports:
            self.message_port_register_out(symbol(port))

    def publish(self, port: str, message: Pmt) -> None:
        self.gateway.message_port_pub(symbol(port), message)

    def has_subscribers(self, port: str) -> bool:
        return pmt.is_pair(self.gateway.message_subscribers(symbol(port)))

    def wait_for_subscribers(self, port: str) -> None:
        """Pause while one of our own blocks is behind on this port: message queues have no limit."""
        deadline = time.monotonic() + _PATIENCE_SECONDS
        for block, its_port in self.own_subscribers(port):
            while block.paces_its_sources and block.gateway.nmsgs(its_port) > _BACKLOG and block.is_running:
                if time.monotonic() > deadline:
                    return
                time.sleep(_POLL_SECONDS)

    def drain(self, port: str) -> None:
        """Handle now whatever waits at an input. Only for this block's own thread."""
        while self.gateway.nmsgs(symbol(port)):
            self._handlers[port](self.gateway.delete_head_nowait(symbol(port)))

    def upstream_finished(self) -> bool:
        """Called as each message connection ends; whether a block without streams should end too."""
        return True

    def own_subscribers(self, port: str) -> list[tuple[Block, Pmt]]:
        """Each running block of ours that this port feeds, with its own port."""
        found, rest = [], self.gateway.message_subscribers(symbol(port))
        while pmt.is_pair(rest):
            target, rest = pmt.car(rest), pmt.cdr(rest)
            if block := _running.get(pmt.symbol_to_string(pmt.car(target))):
                found.append((block, pmt.cdr(target)))
        return found

    def _on_system(self, message: Pmt) -> None:
        # The scheduler may see the end of a flowgraph before the last messages, which it then drops.
        for port in self._handlers:
            self.drain(port)
        if self.upstream_finished():
            self.gateway.system_handler(message)

    def _refuse(self, port: str, message: Pmt, reason: str) -> None:
        self.refusals += 1
        if self.refusals <= _LOGGED_IN_FULL or self.refusals % _THEN_ONE_IN == 0:
            rest = f"; from now one in {_THEN_ONE_IN} is logged" if self.refusals == _LOGGED_IN_FULL else ""
            log.warning(
                "%s refused a message on '%s': %s (%d so far%s)",
                self._label,
                port,
                reason,
                self.refusals,
                rest,
            )
        if "refused" in self._outputs:
            # The reason is bytes because a symbol is never freed.
            notice = pdu({"port": port}, reason.encode(errors="replace"))
            meta = pmt.dict_add(pmt.car(notice), symbol("message"), message)
            self.publish("refused", pmt.cons(meta, pmt.cdr(notice)))
