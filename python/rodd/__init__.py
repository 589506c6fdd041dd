"""Rapid on-off-division duplex. The names in `__all__` are the stable interface."""

from rodd.codebook import Codebook
from rodd.errors import InputError, QueueFullError, RoddError
from rodd.profile import Profile

__version__ = "0.1.0"

__all__ = ["Codebook", "InputError", "Profile", "QueueFullError", "RoddError"]
