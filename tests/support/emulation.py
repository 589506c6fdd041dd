"""Runs `rodd` commands as a user would, and the emulator on free loopback ports.

with Emulation("--radios", "2", "--ppm", "20,-20") as emulator:
    with Command(*RODD, "node", "--uri", emulator.uris[0], "--freq", "915M", "--address", "1") as node:
        node.type("hello")
        node.expect("a regular expression")
"""

import contextlib
import re
import select
import signal
import socket
import subprocess
import sys
import threading
import time
from collections import Counter

import iio

RODD = (sys.executable, "-m", "rodd_cli")
# Only a failing test waits this long: a first run compiles kernels, perhaps on a busy machine.
TIMEOUT = 240


class Command:
    """A process whose stdout and stderr are gathered, as they come, in `lines`."""

    def __init__(self, *arguments, **options):
        self.lines = []
        self._seen = 0
        self._ended = False
        self._changed = threading.Condition()
        self.process = subprocess.Popen(
            [str(argument) for argument in arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
            **options,
        )
        self._reader = threading.Thread(target=self._gather, daemon=True)
        self._reader.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop(signal.SIGKILL)

    @property
    def output(self):
        return "\n".join(self.lines)

    def type(self, line):
        self.process.stdin.write(line + "\n")
        self.process.stdin.flush()

    def expect(self, pattern, timeout=TIMEOUT):
        """The match in the first line, after the one last expected, that has the pattern."""
        deadline = time.monotonic() + timeout
        with self._changed:
            while True:
                while self._seen < len(self.lines):
                    self._seen += 1
                    if match := re.search(pattern, self.lines[self._seen - 1]):
                        return match
                if self._ended or not self._changed.wait(deadline - time.monotonic()):
                    raise AssertionError(f"{self.process.args} never printed {pattern!r}:\n{self.output}")

    def wait(self):
        """The exit status, once all the output is in."""
        status = self.process.wait(TIMEOUT)
        self._reader.join(TIMEOUT)
        return status

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.wait()

    def _gather(self):
        with self.process.stdout as output:
            for line in output:
                with self._changed:
                    self.lines.append(line.rstrip("\n"))
                    self._changed.notify_all()
        with self._changed:
            self._ended = True
            self._changed.notify_all()


class Emulation(Command):
    """`rodd emulate` with these options, ready at `uris`. An earlier one's `port` restarts it."""

    def __init__(self, *options, port=0, rodd=RODD):
        super().__init__(*rodd, "emulate", "--port", port, *options)
        try:
            self.expect("^Ready")
        except BaseException:
            self.stop(signal.SIGKILL)
            raise
        self.uris = re.findall(r"^radio \d+ +(ip:127\.0\.0\.1:\d+)", self.output, re.MULTILINE)
        self.port = int(self.uris[0].rpartition(":")[2])


class Plug:
    """The way to one emulated radio, at `uri`, until it is pulled out."""

    def __init__(self, radio_uri):
        self._radio = ("127.0.0.1", int(radio_uri.rpartition(":")[2]))
        self._server = socket.create_server(("127.0.0.1", 0))
        self.uri = f"ip:127.0.0.1:{self._server.getsockname()[1]}"
        self._pulled = threading.Event()
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.pull()

    def pull(self):
        self._pulled.set()

    def _readable(self, *ends):
        while not self._pulled.is_set():
            yield from select.select(ends, [], [], 0.05)[0]

    def _accept(self):
        with self._server:
            for server in self._readable(self._server):
                threading.Thread(target=self._relay, args=(server.accept()[0],), daemon=True).start()

    def _relay(self, client):
        with client, socket.create_connection(self._radio) as radio, contextlib.suppress(OSError):
            for end in (client, radio):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            for end in self._readable(client, radio):
                if not (data := end.recv(1 << 18)):
                    return
                (radio if end is client else client).sendall(data)


class Inspector:
    """Looks at an emulated radio, or meddles with it, over a connection of its own."""

    def __init__(self, uri):
        self.context = iio.Context(uri)
        self.phy = self.context.find_device("ad9361-phy")

    def __getitem__(self, name):
        return self._attribute(name).value

    def __setitem__(self, name, value):
        self._attribute(name).value = str(value)

    def emissions(self):
        """How many so far, by kind and MHz."""
        found = re.findall(r"(\d+) (\S+) at (\S+) MHz", self["emissions"])
        assert found or self["emissions"] == "none"
        return Counter({(kind, float(megahertz)): int(count) for count, kind, megahertz in found})

    def _attribute(self, name):
        """By its name in sysfs."""
        files = {each.filename: each for channel in self.phy.channels for each in channel.attrs.values()}
        return {**files, **self.phy.attrs, **self.phy.debug_attrs}[name]


def until(condition):
    deadline = time.monotonic() + TIMEOUT
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)
