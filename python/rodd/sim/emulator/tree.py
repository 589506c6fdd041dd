"""The tree of devices, channels and attributes that an IIO client sees, and its XML."""

import errno
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from xml.etree import ElementTree

VERSION = (0, 24, "gr-rodd")  # Clients insist on a tag of seven characters.

# libiio validates what it parses, and complains on stderr about a document without declarations.
_CHILDREN = {
    "context": "(context-attribute | device)*",
    "device": "(channel | attribute | debug-attribute | buffer-attribute)*",
    "channel": "(scan-element | attribute)*",
}
_PROPERTIES = {
    "context": "name description version-major version-minor version-git",
    "context-attribute": "name value",
    "device": "id name",
    "channel": "id name type",
    "scan-element": "index format",
    "attribute": "name filename",
    "debug-attribute": "name",
    "buffer-attribute": "name",
}


def refusal(code: int = errno.EINVAL) -> OSError:
    """An error that goes back to the client as a negative number."""
    return OSError(code, os.strerror(code))


def _read_only(text: str) -> None:
    raise refusal(errno.EACCES)


@dataclass(frozen=True)
class Attribute:
    read: Callable[[], object]
    write: Callable[[str], None] = _read_only
    shared: bool = False  # One file serves every channel of its kind, so its name has no channel number.


@dataclass(frozen=True)
class IioChannel:
    id: str
    output: bool
    attributes: dict[str, Attribute]
    name: str = ""
    sample_format: str = ""  # Only channels that stream have one.

    def filename(self, attribute: str) -> str:
        """The name in sysfs, by which gr-iio looks an attribute up."""
        shared = self.attributes[attribute].shared
        channel = (self.id.rstrip("0123456789"),) if shared else (self.id, self.name)
        return "_".join(filter(None, ("out" if self.output else "in", *channel, attribute)))


@dataclass(frozen=True)
class IioDevice:
    id: str
    name: str
    channels: list[IioChannel]
    attributes: dict[str, Attribute] = field(default_factory=dict)
    debug_attributes: dict[str, Attribute] = field(default_factory=dict)
    buffer_attributes: dict[str, Attribute] = field(default_factory=dict)

    def find(self, path: list[str]) -> Attribute:
        """The attribute that the words of a READ or WRITE command name."""
        match path:
            case [name]:
                attributes = self.attributes
            case [kind, name] if kind.upper() == "DEBUG":
                attributes = self.debug_attributes
            case [kind, name] if kind.upper() == "BUFFER":
                attributes = self.buffer_attributes
            case [kind, wanted, name] if kind.upper() in ("INPUT", "OUTPUT"):
                attributes = self._channel(wanted, kind.upper() == "OUTPUT").attributes
            case _:
                raise refusal()
        if name not in attributes:
            raise refusal(errno.ENOENT)
        return attributes[name]

    def _channel(self, wanted: str, output: bool) -> IioChannel:
        for channel in self.channels:
            if channel.output == output and wanted in (channel.id, channel.name):
                return channel
        raise refusal(errno.ENXIO)


def context_xml(description: str, attributes: dict[str, str], devices: list[IioDevice]) -> bytes:
    version = dict(zip(("version-major", "version-minor", "version-git"), map(str, VERSION), strict=True))
    root = ElementTree.Element("context", version, name="network", description=description)
    for name, value in attributes.items():
        ElementTree.SubElement(root, "context-attribute", name=name, value=value)
    for device in devices:
        element = ElementTree.SubElement(root, "device", id=device.id, name=device.name)
        for index, channel in enumerate(device.channels):
            _add_channel(element, index, channel)
        for tag, names in (
            ("attribute", device.attributes),
            ("debug-attribute", device.debug_attributes),
            ("buffer-attribute", device.buffer_attributes),
        ):
            for name in names:
                ElementTree.SubElement(element, tag, name=name)
    declarations = "".join(
        f"<!ELEMENT {tag} {_CHILDREN.get(tag, 'EMPTY')}>"
        + "".join(f"<!ATTLIST {tag} {name} CDATA #IMPLIED>" for name in names.split())
        for tag, names in _PROPERTIES.items()
    )
    return f'<?xml version="1.0"?><!DOCTYPE context [{declarations}]>'.encode() + ElementTree.tostring(root)


def _add_channel(parent: ElementTree.Element, index: int, channel: IioChannel) -> None:
    direction = "output" if channel.output else "input"
    element = ElementTree.SubElement(parent, "channel", id=channel.id, type=direction)
    if channel.name:
        element.set("name", channel.name)
    if channel.sample_format:
        ElementTree.SubElement(element, "scan-element", index=str(index), format=channel.sample_format)
    for name in channel.attributes:
        ElementTree.SubElement(element, "attribute", name=name, filename=channel.filename(name))
