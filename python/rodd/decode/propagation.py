"""Belief propagation over one frame, with a one-of-2**bits factor for each neighbour.

This file is the schedule: who speaks when, and when to stop. reference.py has the method without the haste.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rodd._kernels.jit import inline_kernel, kernel, loop_kernel
from rodd.decode import neighbor, search, slots
from rodd.decode.neighbor import EXTRINSIC, MIXTURE, PULSE, Line, power_of
from rodd.decode.records import Code, Complexes, Reals, Record, Records
from rodd.decode.search import Search
from rodd.decode.slots import Slots

DEFAULT_ROUNDS = 24

_CANDIDATES = 8  # Codewords of one neighbour that speak to the slots.
_CERTAIN = 6.0  # Log-odds past which the rivals of a codeword are dropped.
_SETTLED = 12.0  # Log-odds past which a neighbour is refitted but not searched again.
_CONVERGED = 0.2  # The largest change in a round that ends decoding: of a confidence, or of the noise's half.
_RESTING_RANGE = 0.3  # A settled neighbour that has stopped moving rests until the noise changes by this.
_LEAST_CHANCE = 0.03  # A less likely candidate is not worth its messages.
_LARGE_SHARE = 0.25  # Explaining this much of the noise lowers its level at once, not after the round.

# A neighbour whose power is known waits until its codeword stands this far over the noise. Any sooner, it
# would take pieces of stronger ones for its own. Each round in which the noise stalls lowers that bar.
_WAIT_FOR_SNR, _LEAST_WAIT = 8.0, 2.0
_STALLED, _IMPATIENCE = 0.8, 0.6
_WAITING_ROUNDS = 40
MOST_ROUNDS = DEFAULT_ROUNDS + _WAITING_ROUNDS

# A residual's power may reach this many variances before its slot is distrusted. Few at first, while
# strong neighbours are still in the residual; more later, when the weak ones need their best slots.
_OUTLIER_FIRST, _OUTLIER_LATER = 4.0, 10.0

FLAT_PRIOR = 1e3  # An unknown gain's variance, over the strongest slot's power.
_UNKNOWN_GAIN_PENALTY = 3.0  # Log of the range of powers that an unknown gain might have.
_SILENCE_PRIOR = -3.0  # Log-odds of silence while cancelling; the confidence uses even odds.
PRESENT_LOG_ODDS = 3.5  # With no gain to expect, the best of many noise-only fits looks like a signal.

# How far one neighbour has come.
_PROGRESS = np.dtype(
    [
        ("best_log_odds", float),  # of its likeliest codeword against all else
        ("strength", float),  # its power times its confidence
        ("gain", complex),  # at its last visit
        ("resting_noise", float),  # the noise level at which it stopped moving, or 0
        ("speaks_to", np.int64),  # how many slots
        ("visited", bool),
    ],
    align=True,
)


class Effort(NamedTuple):
    rounds: int  # not counting those in which a neighbour waits
    least_snr: float = 0.0  # A neighbour whose codeword is expected to gather less is not searched for.


class Workspace(NamedTuple):
    """Made once for a code, and used for frame after frame. `slots` holds the last frame's residual."""

    slots: Slots
    search: Search
    progress: Records
    order: NDArray[np.int64]
    extrinsics: Records  # [neighbour, index]: what each last told the slots, so that it can be taken back
    retracted: NDArray[np.uint64]
    mixtures: Records
    pulses: Records
    candidates: NDArray[np.int64]
    chances: Reals
    history: Reals  # [round, neighbour]: the confidences and then the noise level, or NaN. It may be empty.


class _Level(NamedTuple):
    noise: float
    outlier: float
    flat: float


@kernel
def workspace_for(code: Code, history: Reals) -> Workspace:
    neighbors, pulses, patterns = code.entries.shape
    length = code.rotations.shape[1] - 1
    capacity = min(_CANDIDATES * pulses, length + 1) + 1
    return Workspace(
        slots.empty_slots(length),
        search.empty_search(pulses, patterns, code.rows, length),
        np.zeros(neighbors, _PROGRESS),
        np.arange(neighbors),
        np.empty((neighbors, capacity), EXTRINSIC),
        np.empty(capacity, np.uint64),
        np.zeros(length + 1, MIXTURE),
        np.empty(pulses, PULSE),
        np.zeros(_CANDIDATES, np.int64),
        np.zeros(_CANDIDATES),
        history,
    )


@kernel
def propagate(
    code: Code,
    received: Complexes,
    erased: NDArray[np.bool_],
    distortion: float,
    priors: Records,
    decided: NDArray[np.bool_],
    effort: Effort,
    work: Workspace,
    estimates: Records,
) -> float:
    """Decode one frame into an ESTIMATE for each neighbour, from a PRIOR for each. Returns the noise level.

    `distortion` is the share of each slot's power that is noise. Those who are `decided` start from what
    `estimates` already says of them: their message, or their silence.
    """
    peak, noise = slots.load(received, erased, distortion, work.slots)
    work.history[:] = np.nan
    if peak < 1e-100:
        peak = 0.0
    _begin(code, priors, decided, peak > 0, work, estimates)
    if peak > 0:
        noise = _iterate(code, priors, peak, noise, effort, work, estimates)
        _conclude(code, priors, noise, peak * FLAT_PRIOR, work, estimates)
    return noise if peak > 0 else 0.0


@loop_kernel
def weigh_all(code: Code, priors: Records, noise: float, work: Workspace, log_likelihoods: Reals) -> None:
    """After `propagate`, score every [neighbour, message] against what the other neighbours have left."""
    scores = work.search.scores
    for k in range(len(priors)):
        rotation, count = code.rotations[min(k, len(code.rotations) - 1)], work.progress[k].speaks_to
        _take_back(work.extrinsics[k], count, work.slots)
        search.score(code.entries[k], rotation, priors[k], work.slots, noise, work.search)
        _subtract(work.extrinsics[k], count, work.slots, _Level(noise, _OUTLIER_LATER, 0.0))
        for message in range(scores.size):
            log_likelihoods[k, message] = scores[message % code.rows, message // code.rows]


@loop_kernel
def _begin(
    code: Code,
    priors: Records,
    decided: NDArray[np.bool_],
    is_heard: bool,
    work: Workspace,
    estimates: Records,
) -> None:
    for k in range(len(priors)):
        prior, progress, estimate = priors[k], work.progress[k], estimates[k]
        progress.best_log_odds, progress.resting_noise, progress.gain = 0.0, 0.0, prior.gain
        progress.strength, progress.speaks_to, progress.visited = power_of(prior.gain), 0, False
        if not (decided[k] and is_heard):
            estimate.message, estimate.confidence, estimate.sent_log_odds = 0, 0.0, 0.0
            estimate.gain = estimate.slope = estimate.measured_gain = estimate.measured_slope = 0j
            estimate.measured_at, estimate.present = 0.0, False
            estimate.gain_variance = estimate.slope_variance = math.inf
            estimate.phase_agreement, estimate.heard_pulses = 0.0, 0
        elif estimate.sent_log_odds < 0:
            estimate.sent_log_odds = min(estimate.sent_log_odds, -_SETTLED - 1)
        else:
            # It says what its prior says, as if no slot had been heard.
            rotation = code.rotations[min(k, len(code.rotations) - 1)]
            neighbor.match(
                code.entries[k], code.rows, estimate.message, rotation, work.slots, 1e300, work.pulses
            )
            line = Line(prior.gain, prior.slope, prior.gain_variance, prior.covariance, prior.slope_variance)
            for index in range(len(work.pulses)):
                work.pulses[index].precision = 0
            progress.speaks_to = neighbor.tell_one(line, work.pulses, work.extrinsics[k])
            progress.best_log_odds = _SETTLED + 1
            _subtract(work.extrinsics[k], progress.speaks_to, work.slots, _Level(1e300, 1.0, 0.0))


@loop_kernel
def _iterate(
    code: Code,
    priors: Records,
    peak: float,
    noise: float,
    effort: Effort,
    work: Workspace,
    estimates: Records,
) -> float:
    floor, ceiling, flat = peak * slots.NOISE_FLOOR, 1e300, peak * FLAT_PRIOR
    wait_for, pulses, whole_rounds = _WAIT_FOR_SNR, len(work.pulses), 0
    length = len(work.slots.real)
    for round_index in range(effort.rounds + _WAITING_ROUNDS):
        outlier = _OUTLIER_LATER if round_index and ceiling > peak else _OUTLIER_FIRST
        slots.reassess_all(work.slots, noise, outlier)
        _strongest_first(work.order, work.progress)
        change, explained, began, waiting = 0.0, 0.0, noise, False
        for k in work.order:
            progress = work.progress[k]
            if abs(progress.resting_noise - noise) < _RESTING_RANGE * noise:
                continue
            if estimates[k].sent_log_odds < -_SETTLED:  # Less noise would only make it surer.
                continue
            snr = search.expected_power(priors[k], length) * pulses / noise
            if snr < max(wait_for, effort.least_snr):
                waiting |= snr >= effort.least_snr
                continue
            before = progress.strength * (progress.speaks_to > 0)
            change = max(change, _visit(code, k, priors[k], _Level(noise, outlier, flat), work, estimates[k]))
            explained += max(progress.strength - 2 * before, 0.0) * pulses
            if explained > _LARGE_SHARE * noise * length:
                noise, explained = max(min(slots.estimate_noise(work.slots, noise), ceiling), floor), 0.0
                slots.reassess_all(work.slots, noise, outlier)
        updated = max(min(slots.estimate_noise(work.slots, noise), ceiling), floor)
        change = max(change, 0.5 * abs(updated - noise) / noise)
        noise = updated
        if round_index < len(work.history):
            for k in range(len(priors)):
                work.history[round_index, k] = estimates[k].confidence
            work.history[round_index, -1] = noise
        if round_index + 1 >= _WAITING_ROUNDS:
            wait_for = 0.0
        elif noise > _STALLED * began:
            wait_for = wait_for * _IMPATIENCE if wait_for > _LEAST_WAIT else 0.0
        if waiting:
            continue
        whole_rounds += 1
        if whole_rounds == effort.rounds:
            break
        if change < _CONVERGED and round_index > 0:
            if noise * slots.QUIET_SLOT < floor or not slots.is_spiky(work.slots, noise):
                break
            # What is left is someone else's pulses, not noise: go below them, and treat them as outliers.
            noise = ceiling = noise * slots.QUIET_SLOT
    return noise


@inline_kernel
def _strongest_first(order: NDArray[np.int64], progress: Records) -> None:
    # Insertion sort: it allocates nothing, and the order barely changes between rounds.
    for end in range(1, len(order)):
        k, place = order[end], end
        while place > 0 and progress[order[place - 1]].strength < progress[k].strength:
            order[place] = order[place - 1]
            place -= 1
        order[place] = k


@loop_kernel
def _take_back(extrinsics: Records, count: int, state: Slots) -> int:
    """Put a neighbour's signal back in the residual. Returns how many of its slots are outliers."""
    outliers = 0
    for index in range(count):
        extrinsic = extrinsics[index]
        slot = extrinsic.slot
        state.real[slot] += extrinsic.mean.real
        state.imag[slot] += extrinsic.mean.imag
        state.variance[slot] = max(state.variance[slot] - extrinsic.variance, 0.0)
        outliers += state.excess[slot] > 0
    return outliers


@loop_kernel
def _subtract(extrinsics: Records, count: int, state: Slots, level: _Level) -> None:
    """Equation D2."""
    for index in range(count):
        extrinsic = extrinsics[index]
        slot = extrinsic.slot
        state.real[slot] -= extrinsic.mean.real
        state.imag[slot] -= extrinsic.mean.imag
        state.variance[slot] += extrinsic.variance
        slots.reassess(state, slot, level.noise, level.outlier)


@inline_kernel
def _visit(code: Code, k: int, prior: Record, level: _Level, work: Workspace, estimate: Record) -> float:
    """Take back what neighbour k said, and let it speak again. Returns how much its belief moved."""
    entries, rotation = code.entries[k], code.rotations[min(k, len(code.rotations) - 1)]
    progress, extrinsics, noise = work.progress[k], work.extrinsics[k], level.noise
    outliers = _take_back(extrinsics, progress.speaks_to, work.slots)
    change, count, retracted = 0.0, 1, 0
    settled = progress.best_log_odds > _SETTLED and 5 * outliers <= len(entries)
    if settled:
        work.candidates[0], work.chances[0] = estimate.message, 1.0
    else:
        retracted, before = progress.speaks_to, estimate.confidence
        for index in range(retracted):
            work.retracted[index] = extrinsics[index].slot
        best = search.score(entries, rotation, prior, work.slots, noise, work.search)
        count = _weigh_codewords(best, prior.gain_variance < 0, work, progress, estimate)
        same = work.candidates[0] == estimate.message
        change = abs(estimate.confidence - before) if same else max(estimate.confidence, before)
        estimate.message = work.candidates[0]

    certain, previous, best_fit = work.chances[0] == 1, progress.gain, 0.0
    progress.speaks_to, progress.visited = 0, True
    for rank in range(count):
        if work.chances[rank] < _LEAST_CHANCE:
            break
        sums = neighbor.match(
            entries, code.rows, work.candidates[rank], rotation, work.slots, noise, work.pulses
        )
        line, fit = neighbor.posterior(prior, sums, level.flat)
        if rank == 0:
            progress.gain, best_fit = line.gain, fit
        if certain:
            progress.speaks_to = neighbor.tell_one(line, work.pulses, extrinsics)
        else:
            progress.speaks_to = neighbor.add_candidate(
                line, work.chances[rank], work.pulses, work.mixtures, extrinsics, progress.speaks_to
            )
    if not certain:
        neighbor.tell_mixture(work.mixtures, extrinsics, progress.speaks_to)
    _subtract(extrinsics, progress.speaks_to, work.slots, level)
    for index in range(retracted):
        slots.reassess(work.slots, work.retracted[index], noise, level.outlier)

    progress.strength, progress.resting_noise = power_of(progress.gain) * estimate.confidence, 0.0
    if settled and best_fit < _SETTLED + math.log(work.search.scores.size):
        # What it had matched was another neighbour's signal, since removed.
        progress.best_log_odds, change = 0.0, 1.0
    elif certain:
        change = max(change, _CONVERGED * power_of(progress.gain - previous) / noise)
        if progress.best_log_odds > _SETTLED and change < _CONVERGED:
            progress.resting_noise = noise
    return change


@inline_kernel
def _weigh_codewords(
    best: float, is_unknown: bool, work: Workspace, progress: Record, estimate: Record
) -> int:
    """Weigh a neighbour's codewords against each other and silence; returns the shortlist's length."""
    scores = work.search.scores
    count, rivals = search.shortlist(scores, work.search.row_best, best, work.candidates, work.chances)
    # Likelihoods from here on are relative to the best codeword's.
    log_silence = math.log(scores.size) + _UNKNOWN_GAIN_PENALTY * is_unknown - best
    silence = math.exp(min(max(log_silence, -100.0), 100.0))
    others = rivals + silence * math.exp(_SILENCE_PRIOR)
    estimate.confidence = 1 / (1 + rivals + silence)
    estimate.sent_log_odds = math.log(1 + rivals) - log_silence
    if best < search.HOPELESS:
        estimate.sent_log_odds = min(estimate.sent_log_odds, 0.0)
    progress.best_log_odds = -math.log(others)
    if progress.best_log_odds > _CERTAIN:
        work.chances[0] = 1
        return 1
    for index in range(count):
        work.chances[index] /= 1 + others
    return count


@loop_kernel
def _conclude(
    code: Code, priors: Records, noise: float, flat: float, work: Workspace, estimates: Records
) -> None:
    """Fit each neighbour's likeliest codeword to what the others have left."""
    for k in range(len(priors)):
        progress, estimate, extrinsics = work.progress[k], estimates[k], work.extrinsics[k]
        if not progress.visited:
            continue
        rotation = code.rotations[min(k, len(code.rotations) - 1)]
        _take_back(extrinsics, progress.speaks_to, work.slots)
        sums = neighbor.match(
            code.entries[k], code.rows, estimate.message, rotation, work.slots, noise, work.pulses
        )
        _subtract(extrinsics, progress.speaks_to, work.slots, _Level(noise, _OUTLIER_LATER, flat))
        if sums.energy > 0:
            line, _ = neighbor.posterior(priors[k], sums, flat)
            if neighbor.summarise(sums, line, work.pulses, estimate):
                estimate.confidence, estimate.sent_log_odds = 0.0, min(estimate.sent_log_odds, 0.0)
        estimate.present = estimate.sent_log_odds > PRESENT_LOG_ODDS * (priors[k].gain_variance < 0)
