from rodd.study.measure.plots import *  # noqa: F403
