"""Rapid on-off-division duplex. The names in `__all__` are the stable interface."""

from rodd.codebook import Codebook
from rodd.decode.decoder import Decoder, DecodeResult
from rodd.errors import InputError, QueueFullError, RoddError, TooLateError
from rodd.link.packets import Packet, Receipt
from rodd.node import FrameNode, Node
from rodd.node.messages import Message
from rodd.node.report import SuperframeReport
from rodd.profile import Profile
from rodd.settings import Settings

__version__ = "0.3.0"

__all__ = [
    "Codebook",
    "DecodeResult",
    "Decoder",
    "FrameNode",
    "InputError",
    "Message",
    "Node",
    "Packet",
    "Profile",
    "QueueFullError",
    "Receipt",
    "RoddError",
    "Settings",
    "SuperframeReport",
    "TooLateError",
]
