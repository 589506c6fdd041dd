"""Sources of real samples: the ADALM-PLUTO and recordings."""
