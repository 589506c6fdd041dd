"""Runs ping on a test computer."""

from emulation import TIMEOUT


def ping(source, *target):
    return source.run("ping", "-n", "-c", 1, "-i", 2, "-w", TIMEOUT - 10, *target)
