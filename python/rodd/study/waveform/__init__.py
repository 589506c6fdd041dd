"""Where release 0.3 had `rodd.study.measure`."""
