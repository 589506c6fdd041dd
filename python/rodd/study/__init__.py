"""Sweeps and their results: the paper's network slot by slot in `paper`, and whole radios in `measure`."""
