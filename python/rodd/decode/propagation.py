"""Belief propagation over one frame, with a one-of-2**bits factor for each neighbour.

This file is the schedule: who speaks when, and when to stop. docs/decoder.md has the method.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rodd._kernels.jit import inline_kernel, kernel, loop_kernel
from rodd.decode import neighbor, search, slots
from rodd.decode.neighbor import BEST_LOG_ODDS, CONFIDENCE, GAIN_IMAG, GAIN_REAL, SENT_LOG_ODDS, STRENGTH
from rodd.decode.slots import EXCESS, HEARD, IMAG, REAL, VARIANCE, Complexes, Reals

DEFAULT_ROUNDS = 24
NO_DOUBTS = np.zeros(0)
UNKNOWN = -1.0  # As a gain's prior variance.

_CANDIDATES = 8  # Codewords of one neighbour that speak to the slots.
_CERTAIN = 6.0  # Log-odds past which the rivals of a codeword are dropped.
_SETTLED = 12.0  # Log-odds past which a neighbour is refitted but not searched again.
_CONVERGED = 0.2
_RESTING_RANGE = 0.3  # A settled neighbour that has stopped moving rests until the noise changes by this.
_LARGE_SHARE = 0.25  # Explaining this much of the noise lowers its level at once, not after the round.

# A neighbour whose power is known waits until its codeword stands this far over the noise. Any sooner, it
# would take pieces of stronger ones for its own. Each round in which the noise stalls lowers that bar.
_WAIT_FOR_SNR, _LEAST_WAIT = 8.0, 2.0
_STALLED, _IMPATIENCE = 0.8, 0.6
_WAITING_ROUNDS = 40

# A residual's power may reach this many variances before its slot is distrusted. Few at first, while
# strong neighbours are still in the residual; more later, when the weak ones need their best slots.
_OUTLIER_FIRST, _OUTLIER_LATER = 4.0, 10.0

_UNKNOWN_GAIN_PENALTY = 3.0  # Log of the range of powers that an unknown gain might have.
_SILENCE_PRIOR = -3.0  # Log-odds of silence while cancelling; the confidence uses even odds.
_PRESENT_LOG_ODDS = 3.5  # With no gain to expect, the best of many noise-only fits looks like a signal.


class Posterior(NamedTuple):
    """One entry a neighbour, then one a slot."""

    messages: NDArray[np.int64]
    confidence: Reals
    present: NDArray[np.bool_]
    sent_log_odds: Reals  # from this frame alone
    gains: Complexes  # fitted to this frame alone
    gain_variances: Reals
    cfos: Reals
    cfo_variances: Reals
    removed_gains: Complexes  # the fits drawn towards their priors, as a sure message leaves the residual
    residual: Complexes
    slot_variances: Reals  # infinite where erased
    noise_variance: float


class _Work(NamedTuple):
    state: Reals
    beliefs: Reals
    messages: NDArray[np.int64]
    order: NDArray[np.int64]
    # What each neighbour last told the slots, so that it can be taken back.
    told_slots: NDArray[np.uint16]
    told: Reals
    told_count: NDArray[np.int64]
    retracted: NDArray[np.uint16]
    # Scratch space of the search and of `tell`.
    weighted: NDArray[np.complex64]
    precision: NDArray[np.float32]
    scratch: search.Scratch
    scores: NDArray[np.float32]
    row_best: NDArray[np.float32]
    candidates: NDArray[np.int64]
    chances: Reals
    shapes: Complexes
    weights: Reals


@kernel
def propagate(
    entries: NDArray[np.uint16],
    rows: int,
    received: Complexes,
    erased: NDArray[np.bool_],
    doubts: Reals,
    prior_gains: Complexes,
    prior_gain_variances: Reals,
    prior_cfos: Reals,
    prior_cfo_variances: Reals,
    rounds: int,
) -> tuple:
    """Decode `received[slot]` against `entries[neighbour, pulse, pattern]`; returns a Posterior's fields.

    Each neighbour has a Gaussian prior on its gain at the frame's centre (variance 0 for known, or UNKNOWN)
    and on its turn, the residual frequency in radians a slot (variance 0 keeps it as given). `doubts` is
    empty, or the variance that each slot is known to have beyond the noise.
    """
    neighbors, pulses, patterns = entries.shape
    length = len(received)
    capacity = min(_CANDIDATES * pulses, length + 1)
    work = _Work(
        state=np.zeros((slots.STATE_ROWS, length + 1)),
        beliefs=np.zeros((neighbors, neighbor.BELIEF_SIZE)),
        messages=np.zeros(neighbors, np.int64),
        order=np.arange(neighbors),
        told_slots=np.empty((neighbors, capacity), np.uint16),
        told=np.empty((neighbors, capacity, 3)),
        told_count=np.zeros(neighbors, np.int64),
        retracted=np.empty(capacity, np.uint16),
        weighted=np.empty(2 * length + 2, np.complex64),
        precision=np.empty(2 * length + 2, np.float32),
        scratch=search.scratch_for(patterns, rows, length),
        scores=np.empty((rows, patterns), np.float32),
        row_best=np.empty(rows, np.float32),
        candidates=np.zeros(_CANDIDATES, np.int64),
        chances=np.zeros(_CANDIDATES),
        shapes=np.empty(pulses, np.complex128),
        weights=np.empty(pulses),
    )
    state, beliefs = work.state, work.beliefs
    scale, noise = slots.load(received, erased, doubts, state)
    for k in range(neighbors):
        beliefs[k, neighbor.CFO] = beliefs[k, neighbor.PRIOR_CFO] = prior_cfos[k]
        beliefs[k, neighbor.CFO_VARIANCE] = beliefs[k, neighbor.PRIOR_CFO_VARIANCE] = prior_cfo_variances[k]
        if scale > 0:
            # A gain 120 dB above everything heard is as good as any larger, and stays inside float32.
            gain = prior_gains[k] / max(scale, abs(prior_gains[k]) * 1e-6)
            variance = min(prior_gain_variances[k] / scale**2, 1e12)
            beliefs[k, neighbor.PRIOR_REAL], beliefs[k, neighbor.PRIOR_IMAG] = gain.real, gain.imag
            beliefs[k, neighbor.PRIOR_VARIANCE] = UNKNOWN if prior_gain_variances[k] < 0 else variance
            beliefs[k, STRENGTH] = gain.real**2 + gain.imag**2
    if scale > 0:
        noise = _iterate(entries, rows, noise, rounds, work)

    residual = np.empty(length, np.complex128)
    slot_variances = np.empty(length)
    for slot in range(length):
        residual[slot] = complex(state[REAL, slot] * scale, state[IMAG, slot] * scale)
        variance = (noise + state[VARIANCE, slot] + state[EXCESS, slot]) * scale**2
        slot_variances[slot] = variance if state[HEARD, slot] else np.inf
    gains, removed = np.empty(neighbors, np.complex128), np.empty(neighbors, np.complex128)
    present = np.empty(neighbors, np.bool_)
    summary = np.empty((5, neighbors))
    for k in range(neighbors):
        gains[k] = complex(beliefs[k, GAIN_REAL] * scale, beliefs[k, GAIN_IMAG] * scale)
        if beliefs[k, neighbor.HOLLOW]:
            beliefs[k, CONFIDENCE], beliefs[k, SENT_LOG_ODDS] = 0.0, min(beliefs[k, SENT_LOG_ODDS], 0.0)
        fitted = beliefs[k, neighbor.GAIN_VARIANCE] > 0
        energy = 1 / beliefs[k, neighbor.GAIN_VARIANCE] if fitted else 0.0
        removed[k] = scale * neighbor.posterior_gain(
            complex(beliefs[k, GAIN_REAL], beliefs[k, GAIN_IMAG]) * energy, energy,
            complex(beliefs[k, neighbor.PRIOR_REAL], beliefs[k, neighbor.PRIOR_IMAG]),
            beliefs[k, neighbor.PRIOR_VARIANCE],
        )[0]  # fmt: skip
        needed = _PRESENT_LOG_ODDS if prior_gain_variances[k] < 0 else 0.0
        present[k] = beliefs[k, SENT_LOG_ODDS] > needed
        summary[0, k], summary[4, k] = beliefs[k, CONFIDENCE], beliefs[k, SENT_LOG_ODDS]
        summary[1, k] = beliefs[k, neighbor.GAIN_VARIANCE] * scale**2 if fitted else np.inf
        summary[2, k], summary[3, k] = beliefs[k, neighbor.CFO], beliefs[k, neighbor.CFO_VARIANCE]
    return (
        work.messages, summary[0], present, summary[4], gains, summary[1], summary[2], summary[3],
        removed, residual, slot_variances, noise * scale**2,
    )  # fmt: skip


@kernel
def decide(
    entries: NDArray[np.uint16],
    rows: int,
    received: Complexes,
    erased: NDArray[np.bool_],
    gains: Complexes,
    cfo_variance: float,
    rounds: int,
) -> tuple:
    """`propagate` with gains known, or empty for unknown; returns a DecodeResult's fields.

    On a short frame, handing the whole posterior to Python would take a tenth of the time.
    """
    count, known = len(entries), len(gains) > 0
    posterior = propagate(
        entries, rows, received, erased, np.zeros(0),
        gains if known else np.zeros(count, np.complex128), np.full(count, 0.0 if known else UNKNOWN),
        np.zeros(count), np.full(count, cfo_variance), rounds,
    )  # fmt: skip
    messages, confidence, present, _, fitted_gains = posterior[:5]
    return messages, confidence, fitted_gains, present, posterior[-1]


@loop_kernel
def _iterate(entries: NDArray[np.uint16], rows: int, noise: float, rounds: int, work: _Work) -> float:
    ceiling, wait_for, pulses, whole_rounds = 1e300, _WAIT_FOR_SNR, entries.shape[1], 0
    for round_index in range(rounds + _WAITING_ROUNDS):
        outlier = _OUTLIER_LATER if round_index and ceiling > 1 else _OUTLIER_FIRST
        slots.refresh(work.state, noise, outlier, work.weighted, work.precision)
        _strongest_first(work.order, work.beliefs)
        change, explained, began, waiting = 0.0, 0.0, noise, False
        for k in work.order:
            if abs(work.beliefs[k, neighbor.RESTING_NOISE] - noise) < _RESTING_RANGE * noise:
                continue
            if work.beliefs[k, SENT_LOG_ODDS] < -_SETTLED:  # Less noise would only make it surer.
                continue
            if _is_weaker(work.beliefs[k], wait_for * noise / pulses):
                waiting = True
                continue
            before = work.beliefs[k, STRENGTH] * (work.told_count[k] > 0)
            change = max(change, _visit(entries[k], rows, k, noise, outlier, work))
            explained += max(work.beliefs[k, STRENGTH] - 2 * before, 0.0) * pulses
            if explained > _LARGE_SHARE * noise * work.state.shape[1]:
                noise, explained = min(slots.estimate_noise(work.state, noise), ceiling), 0.0
                slots.refresh(work.state, noise, outlier, work.weighted, work.precision)
        updated = min(slots.estimate_noise(work.state, noise), ceiling)
        change = max(change, 0.5 * abs(updated - noise) / noise)
        noise = updated
        if round_index + 1 >= _WAITING_ROUNDS:
            wait_for = 0.0
        elif noise > _STALLED * began:
            wait_for = wait_for * _IMPATIENCE if wait_for > _LEAST_WAIT else 0.0
        if waiting:
            continue
        whole_rounds += 1
        if whole_rounds == rounds:
            break
        if change < _CONVERGED and round_index > 0:
            if not slots.is_spiky(work.state, noise):
                break
            # What is left is someone else's pulses, not noise: go below them, and treat them as outliers.
            noise = ceiling = noise * slots.QUIET_SLOT
    return noise


@inline_kernel
def _is_weaker(belief: Reals, least_power: float) -> bool:
    """Whether a neighbour is expected to be weaker than this."""
    power = (
        belief[neighbor.PRIOR_REAL] ** 2 + belief[neighbor.PRIOR_IMAG] ** 2 + belief[neighbor.PRIOR_VARIANCE]
    )
    return belief[neighbor.PRIOR_VARIANCE] >= 0 and power < least_power


@inline_kernel
def _strongest_first(order: NDArray[np.int64], beliefs: Reals) -> None:
    # Insertion sort: it allocates nothing, and the order barely changes between rounds.
    for end in range(1, len(order)):
        k, place = order[end], end
        while place > 0 and beliefs[order[place - 1], STRENGTH] < beliefs[k, STRENGTH]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = k


@inline_kernel
def _visit(
    entries: NDArray[np.uint16], rows: int, k: int, noise: float, outlier: float, work: _Work
) -> float:
    """Take back what neighbour k said, and let it speak again. Returns how much its belief moved."""
    state, belief, told, told_slots = work.state, work.beliefs[k], work.told[k], work.told_slots[k]
    retracted = work.retracted[: work.told_count[k]]
    outliers = 0
    for index in range(len(retracted)):
        slot = retracted[index] = told_slots[index]
        state[REAL, slot] += told[index, 0]
        state[IMAG, slot] += told[index, 1]
        state[VARIANCE, slot] = max(state[VARIANCE, slot] - told[index, 2], 0.0)
        outliers += state[EXCESS, slot] > 0

    change, count = 0.0, 1
    settled = belief[BEST_LOG_ODDS] > _SETTLED and 5 * outliers <= len(entries)
    if settled:
        work.candidates[0], work.chances[0] = work.messages[k], 1.0
    else:
        for slot in retracted:
            slots.publish(state, slot, noise, work.weighted, work.precision)
        before = belief[CONFIDENCE]
        count = _search(entries, noise, belief, work)
        same = work.candidates[0] == work.messages[k]
        change = abs(belief[CONFIDENCE] - before) if same else max(belief[CONFIDENCE], before)
        work.messages[k] = work.candidates[0]

    previous = complex(belief[GAIN_REAL], belief[GAIN_IMAG])
    work.told_count[k] = neighbor.tell(
        entries, rows, work.candidates[:count], work.chances, noise, state, belief,
        told_slots, told, work.shapes, work.weights,
    )  # fmt: skip
    for index in range(work.told_count[k]):
        slot = told_slots[index]
        state[REAL, slot] -= told[index, 0]
        state[IMAG, slot] -= told[index, 1]
        state[VARIANCE, slot] += told[index, 2]
        slots.reassess(state, slot, noise, outlier)
        slots.publish(state, slot, noise, work.weighted, work.precision)
    for slot in retracted[: 0 if settled else len(retracted)]:
        slots.reassess(state, slot, noise, outlier)
        slots.publish(state, slot, noise, work.weighted, work.precision)

    belief[STRENGTH] = (belief[GAIN_REAL] ** 2 + belief[GAIN_IMAG] ** 2) * belief[CONFIDENCE]
    belief[neighbor.RESTING_NOISE] = 0
    if settled and belief[neighbor.FIT] < _SETTLED + math.log(work.scores.size):
        # What it had matched was another neighbour's signal, since removed.
        belief[BEST_LOG_ODDS], change = 0.0, 1.0
    elif work.chances[0] == 1:
        moved = (belief[GAIN_REAL] - previous.real) ** 2 + (belief[GAIN_IMAG] - previous.imag) ** 2
        change = max(change, 0.2 * moved / noise)
        if belief[BEST_LOG_ODDS] > _SETTLED and change < _CONVERGED:
            belief[neighbor.RESTING_NOISE] = noise
    return change


@inline_kernel
def _search(entries: NDArray[np.uint16], noise: float, belief: Reals, work: _Work) -> int:
    """Weigh all of a neighbour's codewords against each other and silence; returns the shortlist's length."""
    unit = 1 / math.sqrt(noise)
    prior_gain = complex(belief[neighbor.PRIOR_REAL] * unit, belief[neighbor.PRIOR_IMAG] * unit)
    prior_variance = belief[neighbor.PRIOR_VARIANCE] / noise
    best = search.score(
        entries, work.weighted, work.precision, belief[neighbor.CFO], prior_gain, prior_variance,
        work.scratch, work.scores, work.row_best,
    )  # fmt: skip
    count, rivals = search.shortlist(work.scores, work.row_best, best, work.candidates, work.chances)

    # Likelihoods from here on are relative to the best codeword's.
    log_silence = math.log(work.scores.size) + (_UNKNOWN_GAIN_PENALTY if prior_variance < 0 else 0.0) - best
    silence = math.exp(min(max(log_silence, -100.0), 100.0))
    others = rivals + silence * math.exp(_SILENCE_PRIOR)
    belief[CONFIDENCE] = 1 / (1 + rivals + silence)
    belief[SENT_LOG_ODDS] = math.log(1 + rivals) - log_silence
    if best < search.HOPELESS:
        belief[SENT_LOG_ODDS] = min(belief[SENT_LOG_ODDS], 0.0)
    belief[BEST_LOG_ODDS] = -math.log(others)
    if belief[BEST_LOG_ODDS] > _CERTAIN:
        work.chances[0] = 1
        return 1
    for index in range(count):
        work.chances[index] /= 1 + others
    return count
