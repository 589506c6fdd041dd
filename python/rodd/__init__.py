"""Rapid on-off-division duplex. The names in `__all__` are the stable interface."""

from rodd.codebook import Codebook
from rodd.decode.decoder import Decoder, DecodeResult
from rodd.decode.priors import Priors
from rodd.errors import InputError, QueueFullError, RoddError, TooLateError
from rodd.link.packets import Packet, Receipt
from rodd.node import FrameNode, Node
from rodd.node.messages import Message
from rodd.node.report import SuperframeReport
from rodd.profile import Profile
from rodd.radio.connection import Connection, connect
from rodd.settings import Settings
from rodd.version import __version__ as __version__

__all__ = [
    "Codebook",
    "Connection",
    "DecodeResult",
    "Decoder",
    "FrameNode",
    "InputError",
    "Message",
    "Node",
    "Packet",
    "Priors",
    "Profile",
    "QueueFullError",
    "Receipt",
    "RoddError",
    "Settings",
    "SuperframeReport",
    "TooLateError",
    "connect",
]
