"""From a URI to a libiio context, with a cause and a fix for each way that can fail."""

import ctypes.util
import errno
import importlib
import re
import sys
from typing import Any

from rodd._system.advice import how_to_get, pip_install
from rodd._system.libiio import LIBRARY_NAME
from rodd._system.lock import Held, hold
from rodd.errors import InputError, RoddError
from rodd.radio.interface import RadioError
from rodd.radio.pluto import facts

# No bare "ip:": libiio would search the network, and we would transmit on whichever radio answered first.
_URI = re.compile(
    r"ip:(?:(?:\w[\w.-]*|\[[\w:%.]+\])(?::(?P<port>[1-9]\d{0,4}))?|[\da-fA-F]*:[\da-fA-F]*:[\w:%.]+)"
    r"|usb:(?:\d+\.\d+(?:\.\d+)?)?|local:",
    re.ASCII,
)
_MAX_URI_LENGTH = 300
_LIBRARY = "libiio.so.0"
_BINDINGS = "pylibiio<1"
_HINTS = {
    errno.ECONNREFUSED: "check the address and port, and that the radio or `rodd emulate` is running",
    errno.EACCES: f"{how_to_get('usb')}, or use its ip: address",
    errno.EBUSY: "another program has it open",
    errno.ENOSYS: "this libiio was built without that kind of connection",
}
_GENERAL_HINT = "check the cable and the URI; `iio_info -s` lists the radios in reach"


class RadioBusyError(RadioError):
    """The radio is there, but another program has it."""


def check_uri(uri: str) -> str:
    match = _URI.fullmatch(uri) if len(uri) <= _MAX_URI_LENGTH else None
    if match is None or int(match["port"] or 0) > 65_535:
        raise InputError(
            f"{uri[:_MAX_URI_LENGTH]!r} is not a radio's URI; write it like ip:192.168.2.1, "
            "ip:127.0.0.1:30431 or usb:1.2.5"
        )
    return uri


def load_libraries() -> tuple[Any, Any]:
    """The modules `iio` and `adi`. Imported late, so that all but the radio works without libiio."""
    try:
        iio = sys.modules.get("iio") or _import_bindings()
        if iio.version[0] > 0:
            raise ImportError("it is for libiio 1")
        return iio, importlib.import_module("adi")
    except (ImportError, OSError, AttributeError, TypeError) as error:
        if isinstance(error, ModuleNotFoundError):
            message = f"the Python module {error.name} is missing; run: " + pip_install(
                "pyadi-iio", _BINDINGS
            )
        else:
            message = f"this pylibiio does not work with libiio 0.x ({error}); run: {pip_install(_BINDINGS)}"
        raise RoddError(message) from None


def _import_bindings() -> Any:
    """For libiio 0.x. They would take the newest library that is installed, though 1.x has other calls.

    They load whatever `find_library` names as they are imported, and take no argument or variable. So where
    both libraries are installed, and only there, that function is replaced for the length of the import.
    """
    find_library = ctypes.util.find_library
    newest = find_library(LIBRARY_NAME)
    if newest is None:
        raise RoddError(f"libiio is not installed; {how_to_get('libiio')}")
    if ".so.1" not in newest:
        return importlib.import_module("iio")
    try:
        # libiio 1 can bring a stand-in of the same name, which lacks this call.
        ctypes.CDLL(_LIBRARY)["iio_channel_read"]
    except (OSError, AttributeError):
        raise RoddError(
            "only libiio 1 is installed, and gr-rodd needs 0.x beside it; delete any libiio.so.0 that came "
            f"with libiio 1, and {how_to_get('libiio')}"
        ) from None
    ctypes.util.find_library = lambda name: _LIBRARY if name == "iio" else find_library(name)
    try:
        return importlib.import_module("iio")
    finally:
        ctypes.util.find_library = find_library


def connect(uri: str) -> Any:
    """The context of the Pluto at this URI."""
    check_uri(uri)
    iio, _ = load_libraries()
    try:
        # pyadi-iio would open it too, but reports every failure as "No device found".
        context = iio.Context(uri)
    except OSError as error:
        hint = _HINTS.get(error.errno or 0, _GENERAL_HINT)
        kind = RadioBusyError if error.errno == errno.EBUSY else RadioError
        raise kind(f"no radio at {uri}: {describe(error)}; {hint}") from None
    for name in (facts.PHY, facts.RECEIVER, facts.TRANSMITTER):
        if context.find_device(name) is None:
            raise RoddError(f"the device at {uri} is not an ADALM-PLUTO: it has no {name}")
    return context


def describe(error: OSError) -> str:
    if error.errno == errno.EPIPE:  # libiio's code for both
        return "the connection closed or timed out"
    # A failed name look-up leaves a resolver's code, or nothing, in errno.
    return str(error.strerror).lower() if error.errno in errno.errorcode else "not found"


def fingerprint(context: Any, uri: str) -> str:
    """The same by whichever URI a radio is reached. Only one without a serial number is known by its URI."""
    if not (serial := context.attrs.get("hw_serial", "").strip()):
        return f"radio at {uri}"
    # Copies of a Pluto can share a serial number, and then the crystal's correction tells them apart.
    return f"radio {serial} {context.attrs.get(f'{facts.PHY},xo_correction')}"


def claim(name: str, uri: str) -> Held:
    """Keep other gr-rodd programs on this computer off the radio until the result is closed.

    A Pluto's daemon lets two clients in, and each would retune or silence the other.
    """
    try:
        held = hold(name)
    except OSError as error:
        raise RoddError(f"cannot tell whether the radio at {uri} is free: {describe(error)}") from None
    if held is None:
        raise RadioBusyError(
            f"another rodd command is using the radio at {uri}, perhaps by another URI; stop it, or give "
            "another radio"
        )
    return held
