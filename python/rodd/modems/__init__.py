"""The ways of carrying data in a superframe."""
