from rodd.study.paper.points import *  # noqa: F403
