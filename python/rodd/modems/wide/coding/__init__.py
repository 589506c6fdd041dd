"""Bits to constellation points and back: the LDPC code, QAM, and the blocks that join them."""
