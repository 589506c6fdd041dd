"""The names and metadata of our own SigMF recordings (docs/recordings.md)."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from rodd.profile import Profile
from rodd.version import __version__

META, DATA, ARCHIVE, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf", ".sigmf-collection"
EXTENSION = "rodd"
VERSION = 1  # The extension's major version. Fields that an older reader may ignore do not raise it.
MINOR_VERSION = 2
# By family, for profiles with a format of their own. An older reader refuses these, and does not find the
# file empty.
OWN_FORMATS: dict[str, list[dict[str, Any]]] = {  # oldest first
    "wide": [{"air_version": 2}, {"air_version": 3}],
    "crowd": [{"air_version": 1, "format": "crowd"}],
}


def pair_paths(path: str | os.PathLike[str]) -> tuple[Path, Path]:
    """(metadata, data) of the recording that has this meta, data or base name."""
    name = os.fspath(path)
    base = next((name.removesuffix(end) for end in (META, DATA, ARCHIVE) if name.endswith(end)), name)
    return Path(base + META), Path(base + DATA)


def truth_folder(path: str | os.PathLike[str]) -> Path:
    """Where a simulator keeps what it knew of this recording."""
    return pair_paths(path)[0].with_suffix(".truth")


def global_fields(
    datatype: str, sample_rate: float, carrier: float, profile: Profile, address: int | None, hardware: str
) -> dict[str, Any]:
    fields = {
        "core:version": "1.2.0",
        "core:datatype": datatype,
        "core:sample_rate": sample_rate,
        "core:recorder": f"gr-rodd {__version__}",
        "core:hw": hardware or None,
        "core:extensions": [{"name": EXTENSION, "version": f"{VERSION}.{MINOR_VERSION}.0", "optional": True}],
        "rodd:profile": _profile_fields(profile),
        # Apart from the core's, which a tool that resamples or retunes the file will change.
        "rodd:sample_rate": sample_rate,
        "rodd:carrier": carrier,
        "rodd:address": address,
    }
    return {key: value for key, value in fields.items() if value is not None}


def _profile_fields(profile: Profile) -> dict[str, Any]:
    """In full, not by name, so that a file says what it holds."""
    if profile.family != Profile.family:
        return dict(OWN_FORMATS[profile.family][-1])
    return {"bits": profile.bits, "slots": profile.slots, "duty": profile.duty, "codebook": profile.codebook}
