"""The simulated air: the one model behind the tests, the channel block and the emulator."""

from rodd.sim.channel.channel import Channel

__all__ = ["Channel"]
