"""Packets cut into the wide profile's frames."""

from rodd import Node
from rodd.modems.outflow import Outflow
from rodd.modems.wide.packets import Fragmenter


def sending(payloads, address=9):
    node = Node(address, profile="wide")
    for payload in payloads:
        node.send(payload)
    return Fragmenter(address, Outflow(node.link))


def frames_of(payloads, sizes, address=9, with_parity=False):
    fragmenter, frames = sending(payloads, address), []
    while fragmenter.gather(size := sizes[len(frames) % len(sizes)], 0):
        frames.append(fragmenter.take(size, 0, with_parity))
    return frames
