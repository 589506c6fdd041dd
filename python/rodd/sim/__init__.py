"""Simulated air: the channel, scenarios and the Pluto emulator."""
