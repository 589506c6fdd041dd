"""A row of `rodd measure`, in which every radio sends without pause."""

from rodd.study.measure.points import make_point
from rodd.study.sweep import run_sweep


def measured(scenario="room", **settings):
    point = make_point(scenario, **{"size": 48, "interval": 0, "trials": 1, **settings})
    return run_sweep([point], workers=1)[0]
