"""One small reader for each form of capture, and the choice among them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from rodd.capture.contents import Contents, Request
from rodd.capture.formats import file_meta, npy, raw, sdriq, sigmf, wav
from rodd.errors import InputError

_HEAD = 512  # bytes


@dataclass(frozen=True)
class CaptureFormat:
    name: str
    endings: tuple[str, ...]
    recognises: Callable[[bytes], bool]  # by a file's first bytes
    read: Callable[[Request], Contents]


FORMATS = (
    CaptureFormat("a WAV file", (".wav", ".rf64"), wav.recognises, wav.read),
    CaptureFormat("a NumPy array", (".npy",), npy.recognises, npy.read),
    CaptureFormat("an SDRangel recording", (".sdriq",), sdriq.recognises, sdriq.read),
    CaptureFormat("a File Meta Sink's file", (), file_meta.recognises, file_meta.read),
    CaptureFormat("a tar file", (), sigmf.is_tar, sigmf.read_archive),
)


def read_contents(request: Request) -> Contents:
    """By a file that describes this one, or else by its own header. What has neither is raw."""
    if contents := sigmf.read_by_name(request) or file_meta.read_detached(request):
        return contents
    head = request.source.read(0, _HEAD)
    for form in FORMATS:
        if form.recognises(head):
            return form.read(request)
    name = request.path.name.lower() if request.path else ""
    for form in FORMATS:
        if name.endswith(form.endings) and not request.sample_type:
            raise InputError(
                f"it is named as {form.name}, but its header is missing, cut short or damaged; "
                "--format and --rate read it as raw samples"
            )
    return raw.read(request, head)
