"""Clears Numba's cache of whatever Numba would fail on.

Numba raises if a file in its cache is damaged or cannot be written, and runs damaged machine code as it
finds it. It has no hook for either, so its folder is checked before a kernel is allowed to use it.
"""

import collections
import contextlib
import functools
import io
import pickletools
import re
import shutil
import tempfile
import zlib
from pathlib import Path

MARK = "_from_"  # between a kernel's name and the digest of its sources
_ROOM = 32 << 20  # bytes; a few times what all the kernels take
_LARGEST_FILE = 2 << 20
# An index, a numbered data file for each signature, and our own checksum of them all.
_FILE = re.compile(rf"(?P<kernel>.*{MARK}(?P<digest>\w+)-.*?)(\.nbi|\.\d+\.nbc|\.crc)")


@functools.cache
def make_usable(folder: Path, module: str, digest: str) -> bool:
    """Deletes the module's outdated and damaged kernels. Returns whether Numba can safely use the folder."""
    try:
        for kernel, files in _kernels_in(folder, module).items():
            if MARK + digest not in kernel or not _is_whole(folder / f"{kernel}.crc", files):
                for path in (*files, folder / f"{kernel}.crc"):
                    path.unlink(missing_ok=True)
    except OSError:
        return False
    return _has_room(folder)


def record_checksums(folder: Path, module: str, name: str) -> None:
    """For a kernel that this process has compiled."""
    with contextlib.suppress(OSError):
        for kernel, files in _kernels_in(folder, module).items():
            if kernel.startswith(f"{module}.{name}-"):
                (folder / f"{kernel}.crc").write_bytes(_checksum([path.read_bytes() for path in files]))


def _kernels_in(folder: Path, module: str) -> dict[str, list[Path]]:
    """Each kernel's index and data files."""
    kernels: dict[str, list[Path]] = collections.defaultdict(list)
    for path in sorted(folder.glob(f"{module}.*{MARK}*")):
        if match := _FILE.fullmatch(path.name):
            kernels[match["kernel"]] += [] if path.suffix == ".crc" else [path]
    return kernels


def _is_whole(checksum_file: Path, files: list[Path]) -> bool:
    try:
        contents = [path.read_bytes() for path in files]
        recorded = checksum_file.read_bytes() if checksum_file.exists() else b""
    except OSError:
        return False
    checksum = _checksum(contents)
    if recorded.split()[:1] == checksum.split()[:1]:
        return recorded == checksum
    # These files are newer than their checksum: whoever compiled them is still running, or was killed.
    if not all(map(_is_pickled, contents)):
        return False
    with contextlib.suppress(OSError):
        checksum_file.write_bytes(checksum)
    return True


def _checksum(contents: list[bytes]) -> bytes:
    """How many files there are, and their CRC."""
    return b"%d %08x" % (len(contents), zlib.crc32(b"".join(contents)))


def _is_pickled(content: bytes) -> bool:
    """Whether it is one or more complete pickles. Loading them would import modules that are half made."""
    stream = io.BytesIO(content)
    try:
        while list(pickletools.genops(stream)) and stream.tell() < len(content):
            pass
    except (ValueError, OverflowError, MemoryError):
        return False
    return True


@functools.cache
def _has_room(folder: Path) -> bool:
    try:
        # A quota, or a limit on a file's size, shows only on writing.
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.seek(_LARGEST_FILE)
            probe.write(b"\0")
        return shutil.disk_usage(folder).free >= _ROOM
    except OSError:
        return False
