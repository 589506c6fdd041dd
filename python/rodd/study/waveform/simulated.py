from rodd.study.measure.simulated import *  # noqa: F403
