"""Linux's TUN device: an interface whose datagrams a program reads and writes."""

from __future__ import annotations

import contextlib
import ctypes
import errno
import os
import re
import socket
import struct
from concurrent.futures import ThreadPoolExecutor

from rodd._system import linux
from rodd.errors import InputError

_CLONE_DEVICE = "/dev/net/tun"
_TUNSETIFF, _TUNGETIFF, _TUNGETDEVNETNS = 0x400454CA, 0x800454D2, 0x54E3
_SIOCGIFFLAGS, _SIOCSIFFLAGS, _SIOCGIFINDEX = 0x8913, 0x8914, 0x8933
_IFF_UP, _IFF_TUN, _IFF_NO_PI = 0x1, 0x1, 0x1000
_CLONE_NEWNET = 0x40000000
_FLAGS_REQUEST, _INDEX_REQUEST = struct.Struct("16sH22x"), struct.Struct("16si20x")  # struct ifreq
_LONGEST_READ = 65_535


class TunDevice:
    """Entering makes the interface, or takes one that `ip tuntap` made; leaving removes only the former."""

    def __init__(self, name: str) -> None:
        if not linux.IS_LINUX:
            raise InputError("--tun works only on Linux")
        if not re.fullmatch(r"\w[\w.-]{0,14}", name, re.ASCII):
            raise InputError(f"--tun takes a name of 1 to 15 letters and digits, such as rodd0, not {name!r}")
        self.name = name

    def __enter__(self) -> TunDevice:
        with contextlib.ExitStack() as on_failure:
            try:
                self._file = os.open(_CLONE_DEVICE, os.O_RDWR | linux.O_NONBLOCK)
                on_failure.callback(os.close, self._file)
                request = _FLAGS_REQUEST.pack(self.name.encode(), _IFF_TUN | _IFF_NO_PI)
                linux.ioctl(self._file, _TUNSETIFF, request)
            except OSError as error:
                raise InputError(self._explain(error)) from None
            on_failure.pop_all()
        self._bring_up()
        return self

    def __exit__(self, *_: object) -> None:
        os.close(self._file)

    def fileno(self) -> int:
        return self._file

    def read(self) -> bytes | None:
        """The next datagram that the computer has sent, if there is one."""
        try:
            return os.read(self._file, _LONGEST_READ)
        except BlockingIOError:
            return None

    def write(self, datagram: bytes) -> None:
        os.write(self._file, datagram)

    def netlink(self) -> tuple[socket.socket, int]:
        """A new routing socket, and the interface's index, in whichever namespace it has been moved to."""
        try:
            namespace = linux.ioctl(self._file, _TUNGETDEVNETNS)
        except OSError:  # Without the privilege to ask, there is none to follow it either.
            link = _routing_socket()
        else:
            with open(namespace, "rb"):  # to close it
                link = _routing_socket_in(namespace)
        with contextlib.ExitStack() as on_failure:
            on_failure.enter_context(link)
            named = linux.ioctl(self._file, _TUNGETIFF, bytes(_INDEX_REQUEST.size))
            index = _INDEX_REQUEST.unpack(linux.ioctl(link, _SIOCGIFINDEX, named))[1]
            on_failure.pop_all()
        return link, index

    def _bring_up(self) -> None:
        # Owning an interface does not give the right to; its owner is told when a datagram finds it down.
        with contextlib.suppress(PermissionError), _routing_socket() as link:
            request = _FLAGS_REQUEST.pack(self.name.encode(), 0)
            name, flags = _FLAGS_REQUEST.unpack(linux.ioctl(link, _SIOCGIFFLAGS, request))
            linux.ioctl(link, _SIOCSIFFLAGS, _FLAGS_REQUEST.pack(name, flags | _IFF_UP))

    def _explain(self, error: OSError) -> str:
        if error.filename:
            remedy = "run as root" if isinstance(error, PermissionError) else "run `sudo modprobe tun`"
            return (
                f"--tun needs CAP_NET_ADMIN and {_CLONE_DEVICE}, which cannot be opened ({error.strerror}): "
                f"{remedy}; a container must also be given that device"
            )
        causes = {
            errno.EPERM: "--tun needs CAP_NET_ADMIN: run as root, or first make the interface yours with "
            f"`sudo ip tuntap add {self.name} mode tun user $USER`",
            errno.EBUSY: f"another program is using the interface {self.name}; give --tun another name",
            errno.EINVAL: f"{self.name} is taken, and is not a plain TUN interface; give --tun another name",
        }
        return causes.get(error.errno or 0, f"cannot make the interface {self.name}: {error.strerror}")


def _routing_socket() -> socket.socket:
    return socket.socket(linux.AF_NETLINK, socket.SOCK_RAW, linux.NETLINK_ROUTE)


def _routing_socket_in(namespace: int) -> socket.socket:
    if os.path.samestat(os.fstat(namespace), os.stat("/proc/self/ns/net")):
        return _routing_socket()

    def enter_and_open() -> socket.socket:
        if ctypes.CDLL(None, use_errno=True).setns(namespace, _CLONE_NEWNET):  # os.setns needs Python 3.12
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
        return _routing_socket()

    # A socket stays in the namespace of the thread that made it.
    with ThreadPoolExecutor(1) as visitor:
        return visitor.submit(enter_and_open).result()
