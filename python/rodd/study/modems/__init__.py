"""Trials of one modem alone, with no clocks and no waveform, for the benchmarks and the tests."""
