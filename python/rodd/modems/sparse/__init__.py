"""Packets over the paper's codewords."""
