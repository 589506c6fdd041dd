from rodd.study.measure.points import *  # noqa: F403
