"""The link layer. It has no samples and no I/O, and knows no waveform."""
