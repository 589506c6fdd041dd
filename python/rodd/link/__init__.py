"""Bytes over frames: packets and KISS framing."""
