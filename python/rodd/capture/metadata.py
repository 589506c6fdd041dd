"""Reading SigMF metadata as real recorders write it, which is not always as the schema asks."""

from __future__ import annotations

import json
from dataclasses import dataclass
from typing import Any

from rodd.air.layout import CARRIERS, SAMPLE_RATES
from rodd.capture.recording_format import EXTENSION, OWN_FORMATS, VERSION
from rodd.capture.samples import SampleType
from rodd.codebook import MAX_ADDRESS
from rodd.errors import InputError, real_number, whole_number
from rodd.profile import Profile

MAX_METADATA_BYTES = 32 << 20
CAPTURE_RATES = (1.0, 1e10)
CENTERS = (-1e12, 1e12)


@dataclass(frozen=True)
class StatedSegment:
    start: int = 0  # sample
    center: float | None = None  # Hz
    header_bytes: int = 0
    follows_gap: bool = False
    sample_rate: float | None = None  # SDRangel gives each segment its own


@dataclass(frozen=True)
class NetworkSettings:
    """What is known of the radios in a capture; None where it is not."""

    profile: Profile | None = None
    sample_rate: float | None = None
    carrier: float | None = None
    own_address: int | None = None  # of the node that made the recording


@dataclass(frozen=True)
class Metadata:
    sample_type: SampleType
    sample_rate: float | None = None
    segments: tuple[StatedSegment, ...] = (StatedSegment(),)
    trailing_bytes: int = 0
    dataset: str | None = None  # the data's file name, where it is not the usual one
    network: NetworkSettings = NetworkSettings()


def parse_metadata(content: bytes) -> Metadata:
    document = _parse_json(content)
    fields = document.get("global") if isinstance(document, dict) else None
    if not isinstance(fields, dict):
        raise InputError('the metadata has no "global" object, so it is not SigMF')
    # Version 1.0 of our extension starts a segment only at a gap, and its index does not always show one.
    all_gaps = _extension_version(fields).startswith("1.0.")
    if fields.get("core:metadata_only") is True:
        raise InputError("the metadata says that it has no samples (core:metadata_only)")
    if "core:datatype" not in fields:
        raise InputError("the metadata has no core:datatype")
    if (channels := _count(fields, "core:num_channels")) > 1:
        raise InputError(f"core:num_channels is {channels}, and only a single channel can be decoded")
    dataset = fields.get("core:dataset")
    if dataset is not None and not _is_file_name(dataset):
        raise InputError(f"core:dataset must name a file beside the metadata, not {dataset!r}")
    return Metadata(
        SampleType.parse(fields["core:datatype"]),
        _number(fields, "core:sample_rate", CAPTURE_RATES),
        _segments(document.get("captures") or [{}], _count(fields, "core:offset"), all_gaps),
        _count(fields, "core:trailing_bytes"),
        dataset,
        _network(fields),
    )


def parse_collection(content: bytes) -> list[str]:
    """The base names of its recordings."""
    document = _parse_json(content)
    try:
        streams = document["collection"].get("core:streams") or []
        names = [stream["name"] if isinstance(stream, dict) else stream[0] for stream in streams]
    except (LookupError, TypeError, AttributeError):
        raise InputError("it is named as a SigMF collection, but has no list of recordings") from None
    if not all(map(_is_file_name, names)):
        raise InputError("it is a SigMF collection, whose recordings must be files beside it")
    return names


def _parse_json(content: bytes) -> Any:
    if len(content) > MAX_METADATA_BYTES:
        raise InputError(f"the metadata is over the limit of {MAX_METADATA_BYTES >> 20} MB")
    try:
        # An author's name in some other encoding is no reason to refuse the samples.
        return json.loads(content.decode(json.detect_encoding(content), "replace"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"the metadata is not valid JSON: {error}") from None


def _is_file_name(name: object) -> bool:
    return isinstance(name, str) and name.isprintable() and bool(name.strip(".")) and "/" not in name


def _extension_version(fields: dict[str, Any]) -> str:
    """Of our own extension; empty in anyone else's file."""
    extensions = fields.get("core:extensions")
    for extension in extensions if isinstance(extensions, list) else ():
        if isinstance(extension, dict) and extension.get("name") == EXTENSION:
            version = extension.get("version")
            if str(version).split(".")[0] != str(VERSION):
                raise InputError(
                    f"its {EXTENSION} extension has version {version!r}, and this gr-rodd reads version "
                    f"{VERSION}; upgrade gr-rodd"
                )
            return str(version)
    return ""


def _segments(captures: object, offset: int, all_gaps: bool) -> tuple[StatedSegment, ...]:
    if not isinstance(captures, list) or not all(isinstance(capture, dict) for capture in captures):
        raise InputError('"captures" must be a list of objects')
    starts = [_count(capture, "core:sample_start") for capture in captures]
    if starts != sorted(starts):
        raise InputError("the captures are not in order of core:sample_start")
    # Writers disagree on whether core:sample_start includes core:offset.
    first = offset if starts[0] >= offset else 0
    segments: list[StatedSegment] = []
    center, lost = None, 0
    for start, capture in zip(starts, captures, strict=True):
        # What a segment leaves out has not changed. A frequency of zero stands for unknown.
        center = _number(capture, "core:frequency", CENTERS) or center
        lost_before = lost
        if capture.get("core:global_index") is not None:
            lost = _count(capture, "core:global_index") - start
        segments.append(
            StatedSegment(
                start - first if segments else 0,
                center,
                _count(capture, "core:header_bytes"),
                all_gaps or lost != lost_before,
                _number(capture, "sdrangel:sample_rate", (0, CAPTURE_RATES[1])) or None,
            )
        )
    return tuple(segments)


def _network(fields: dict[str, Any]) -> NetworkSettings:
    profile, address = fields.get("rodd:profile"), fields.get("rodd:address")
    if names := [name for name, forms in OWN_FORMATS.items() if profile in forms]:
        profile = Profile.parse(names[0])
    elif isinstance(profile, dict) and "air_version" in profile:
        raise InputError("rodd:profile names a version of the air format that this gr-rodd lacks; upgrade it")
    elif profile is not None:
        try:
            profile = Profile(*(profile[key] for key in ("bits", "slots", "duty", "codebook")))
        except (KeyError, TypeError):
            raise InputError("rodd:profile must be an object with bits, slots, duty and codebook") from None
    return NetworkSettings(
        profile,
        _number(fields, "rodd:sample_rate", SAMPLE_RATES),
        _number(fields, "rodd:carrier", CARRIERS),
        None if address is None else whole_number("rodd:address", address, 1, MAX_ADDRESS),
    )


def _number(fields: dict[str, Any], key: str, limits: tuple[float, float]) -> float | None:
    value = fields.get(key)
    try:
        return None if value is None else real_number(key, value, *limits)
    except OverflowError:
        raise InputError(f"{key} is too large") from None


def _count(fields: dict[str, Any], key: str) -> int:
    value = fields.get(key) or 0
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return whole_number(key, value, 0, 2**63)
