"""Decoders for one frame: belief propagation, and the paper's Algorithm 1."""
