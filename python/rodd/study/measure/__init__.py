"""Experiments on the waveform, over simulated air or on radios: `rodd measure` (docs/measure.md)."""
