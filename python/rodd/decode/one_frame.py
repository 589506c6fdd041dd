"""One frame by itself, with plain arrays in and out. Named tuples would take as long to pass as to decode."""

import numpy as np
from numpy.typing import NDArray

from rodd._kernels.jit import kernel
from rodd.decode.propagation import Effort, propagate, weigh_all, workspace_for
from rodd.decode.records import ESTIMATE, Code, Complexes, Reals, Records, rotations_of


@kernel
def decide(
    entries: NDArray[np.uint16],
    rows: int,
    received: Complexes,
    erased: NDArray[np.bool_],
    priors: Records,
    cfos: Reals,
    rounds: int,
    log_likelihoods: Reals,
) -> tuple[NDArray[np.int64], Reals, Complexes, NDArray[np.bool_], float, Complexes]:
    """A DecodeResult's first fields. It fills `log_likelihoods[neighbour, message]`, unless that is empty."""
    count, code = len(entries), Code(entries, rows, rotations_of(cfos, len(received)))
    work, estimates = workspace_for(code, np.empty((0, 0))), np.empty(count, ESTIMATE)
    undecided = np.zeros(count, np.bool_)
    noise = propagate(code, received, erased, 0.0, priors, undecided, Effort(rounds, 0.0), work, estimates)
    if noise > 0 and len(log_likelihoods):
        weigh_all(code, priors, noise, work, log_likelihoods)
    messages, confidence, present = np.empty(count, np.int64), np.empty(count), np.empty(count, np.bool_)
    gains, slopes = np.empty(count, np.complex128), np.empty(count, np.complex128)
    for k in range(count):
        messages[k], confidence[k] = estimates[k].message, estimates[k].confidence
        gains[k], slopes[k], present[k] = estimates[k].gain, estimates[k].slope, estimates[k].present
    return messages, confidence, gains, present, noise, slopes
