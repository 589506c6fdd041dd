"""Trials of the front end that need a console of their own, run by name from windows_commands.py."""

import ctypes
import msvcrt
import os
import socket
import struct
import sys
import threading
from ctypes import wintypes
from unittest import mock

import pytest

from console_helpers import Radio, packet, wait_for
from rodd import InputError
from rodd._system import windows
from rodd._system.signals import StopSignals
from rodd.console import FrontEnd
from rodd.host.kiss import encode_frame

kernel = ctypes.windll.kernel32


def pipes():
    radio, (stdin, typing), (printed, stdout), (noticed, stderr) = Radio(), os.pipe(), os.pipe(), os.pipe()
    with FrontEnd([radio], 0, streams=(stdin, stdout, stderr)) as front:
        os.write(typing, b"typed\r\n")
        wait_for(lambda: radio.sent == [b"typed"])
        with socket.create_connection(("127.0.0.1", front.kiss_ports[0])) as client:
            client.sendall(encode_frame(b"by KISS"))
            wait_for(lambda: radio.sent[1:] == [b"by KISS"])
            front.deliver(0, packet(b"heard"))
            assert client.recv(99) == encode_frame(b"heard") and os.read(printed, 99) == b"7: heard\n"
        while b"disconnected" not in os.read(noticed, 999):
            pass
        os.close(typing)
        wait_for(front.input_ended.is_set)
    with pytest.raises(InputError, match="use --kiss-port"), FrontEnd([radio], kiss_pty="rodd"):
        pass


def console():
    keyboard, screen = (os.open(name, os.O_RDWR | os.O_BINARY) for name in ("CONIN$", "CONOUT$"))
    keys, cells = (wintypes.HANDLE(msvcrt.get_osfhandle(one)) for one in (keyboard, screen))

    def mode():
        kernel.GetConsoleMode(keys, ctypes.byref(found := wintypes.DWORD()))
        return found.value

    def shown():
        text = ctypes.create_unicode_buffer(4000)
        kernel.ReadConsoleOutputCharacterW(cells, text, len(text) - 1, 0, ctypes.byref(wintypes.DWORD()))
        return text.value

    radio, before = Radio(), mode()
    with FrontEnd([radio], streams=(keyboard, screen, screen)) as front:
        wait_for(lambda: mode() != before)
        for character in "caféx\b\r":
            for is_down in (1, 0):
                record = struct.pack("H2xiHHHHI", 1, is_down, 1, 0, 0, ord(character), 0)
                kernel.WriteConsoleInputW(keys, record, 1, ctypes.byref(wintypes.DWORD()))
        wait_for(lambda: radio.sent == ["café".encode()])
        front.deliver(0, packet(b"heard"))
        wait_for(lambda: "7: heard" in shown() and "locked" in shown())
    assert mode() == before


def closing():
    """No program can close a console's window, so this calls the handler as Windows would."""
    with mock.patch.object(windows.kernel, "SetConsoleCtrlHandler") as install:
        with StopSignals(interrupt=False) as stop:
            closer = threading.Thread(target=install.call_args.args[0], args=[windows.CTRL_CLOSE_EVENT])
            closer.start()
            wait_for(lambda: stop.received)
            closer.join(0.2)
            assert closer.is_alive(), "Windows would have ended the process before its radio was silent"
        closer.join()


globals()[sys.argv[1]]()
