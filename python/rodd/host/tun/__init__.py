"""A radio as a Linux network interface."""
