"""A whole radio's worth of RODD: samples in, samples out. It has no radio, no threads and no wall clock."""

from rodd.node.base import BaseNode
from rodd.node.frames import FrameNode
from rodd.node.packets import Node
from rodd.node.warming import warm_up

__all__ = ["BaseNode", "FrameNode", "Node", "warm_up"]
