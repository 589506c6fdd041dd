"""Emulated ADALM-PLUTOs that libiio's own clients connect to, joined by the channel model."""
