"""The parts of `rodd loopback` that need GNU Radio."""
