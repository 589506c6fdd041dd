"""Decoding one frame of bursts: a sender's repeats are combined, and what is learnt is cancelled.

Each sender in turn is decoded by maximum likelihood, with the others as noise of whatever variance they
still have in each slot. It then tells each slot what it expects there, leaving out what that slot itself
said (expectation propagation), so a half-known burst is half cancelled.
"""

import math

import numpy as np
from numpy.typing import NDArray

from rodd._kernels.jit import kernel

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]

_ROUNDS = 12
_DISTORTION = 5e-4  # Of a sender's power: what phase noise and the pulse's spill leave after cancelling it.
_NEGLIGIBLE = 14.0  # A word this much less likely than the best, as a logarithm, is left out.
_SURE = 1 - 1e-5
_TRUST = 3.0  # Slots' worth of belief in the expected noise, against what a burst's own residual shows.
_SETTLED = 0.15  # The least change in what a sender leaves in its slots that is worth another round.
_DAMPING = 0.8


@kernel
def decode_frame(
    values: Complexes,
    erased: NDArray[np.bool_],
    noise: float,
    table: NDArray[np.float32],
    length: int,
    places: NDArray[np.int64],
    scrambling: Complexes,
    sending_log_odds: Reals,
    prior_gains: Complexes,
    prior_variances: Reals,
    prior_cfos: Reals,
    cfo_variances: Reals,
) -> tuple[NDArray[np.int64], Reals, Complexes, Reals, Reals]:
    """Messages, confidence, gains, their variances, and the log odds that each sender sent at all.

    `places` and `scrambling` are [sender, pulse], in bursts of `length`. The last four arguments come from
    the tracker. Confidence assumes even odds of sending; `sending_log_odds` guides cancelling.
    """
    senders, pulses = places.shape
    messages, confidence, log_odds = np.zeros(senders, np.int64), np.zeros(senders), np.zeros(senders)
    gains, gain_variances, cfos = prior_gains.copy(), prior_variances.copy(), prior_cfos.copy()
    powers = np.abs(prior_gains) ** 2 + prior_variances
    times = places - (len(values) - 1) / 2
    pulse_of = np.arange(pulses) % length % table.shape[1]

    # What each sender is expected to put in its slots, and all of them together.
    means, variances = np.zeros((senders, pulses), np.complex128), np.empty((senders, pulses))
    residual, doubt = values.copy(), np.full(len(values), noise)
    for k in range(senders):
        variances[k] = powers[k]
        doubt[places[k]] += powers[k]
    strangers = np.zeros(len(values))
    seen, weights = np.empty(pulses, np.complex128), np.empty(pulses)
    carrier, expected = np.empty(pulses, np.complex128), np.empty(table.shape[1], np.complex128)
    misfits = np.ones(senders)

    for round_ in range(_ROUNDS):
        moved = False
        for k in np.argsort(-powers):
            for p, slot in enumerate(places[k]):
                angle = cfos[k] * times[k, p]
                carrier[p] = scrambling[k, p] * complex(math.cos(angle), math.sin(angle))
                seen[p] = (residual[slot] + means[k, p]) * carrier[p].conjugate()
                own = powers[k] * (_DISTORTION + cfo_variances[k] * times[k, p] ** 2 * (round_ == 0))
                rest = max(doubt[slot] - variances[k, p], noise) + strangers[slot]
                weights[p] = 0.0 if erased[slot] else 1 / (rest + own)
            held = messages[k] if confidence[k] > _SURE and misfits[k] < 1.5 else -1
            word = _weigh_words(
                seen, weights, pulse_of, table, held, prior_gains[k], prior_variances[k],
                sending_log_odds[k], expected,
            )  # fmt: skip
            messages[k], confidence[k], log_odds[k], gains[k], gain_variances[k], misfits[k], spread = word
            if confidence[k] > 0.9:
                cfos[k] += _cfo_step(
                    seen, weights, times[k], expected[pulse_of], prior_cfos[k] - cfos[k], cfo_variances[k]
                )

            before = variances[k].mean()
            for p, slot in enumerate(places[k]):
                share = min(spread * weights[p], 1 - 1 / (1 + powers[k] * weights[p]))
                mean = (expected[pulse_of[p]] - share * seen[p]) / (1 - share) * carrier[p]
                variance = min(spread / (1 - share), powers[k]) + _DISTORTION * abs(expected[0]) ** 2
                step = 1.0 if round_ == 0 or confidence[k] > _SURE else _DAMPING
                mean, variance = step * (mean - means[k, p]), step * (variance - variances[k, p])
                means[k, p] += mean
                residual[slot] -= mean
                variances[k, p] += variance
                doubt[slot] += variance
            moved |= abs(variances[k].mean() - before) > _SETTLED * (before + noise)
        moved |= _find_strangers(residual, doubt, erased, places, length, strangers)
        if round_ and not moved:
            break
    return messages, confidence, gains, gain_variances, log_odds


@kernel
def _weigh_words(
    seen: Complexes,
    weights: Reals,
    pulse_of: NDArray[np.int64],
    table: NDArray[np.float32],
    held: int,
    prior_gain: complex,
    prior_variance: float,
    sending_log_odds: float,
    expected: Complexes,
) -> tuple[int, float, float, complex, float, float, float]:
    """One sender's posterior over its words and silence; with a `held` message, over that one alone.

    Fills `expected` with its mean pulses. Returns the best message, its confidence, the log odds of having
    sent, the gain and its variance, how many times noisier than expected it was, and the pulses' variance.
    """
    combined = np.zeros(table.shape[1], np.complex128)
    energy = 0.0
    for p in range(len(seen)):
        combined[pulse_of[p]] += weights[p] * seen[p]
        energy += weights[p] * (seen[p].real ** 2 + seen[p].imag ** 2)
    precision = weights.sum() + 1 / prior_variance
    first, count = (0, table.shape[2]) if held < 0 else (held, 1)
    # The gain that each word implies, which also ranks them, since all have the same energy.
    start = prior_gain / prior_variance / precision
    real, imag = np.full(count, start.real, np.float32), np.full(count, start.imag, np.float32)
    for pulse in range(len(combined)):
        a, b = np.float32(combined[pulse].real / precision), np.float32(combined[pulse].imag / precision)
        cosines, sines = table[0, pulse, first : first + count], table[1, pulse, first : first + count]
        for word in range(count):
            real[word] += a * cosines[word] + b * sines[word]
            imag[word] += b * cosines[word] - a * sines[word]
    sizes = real * real + imag * imag
    best = int(sizes.argmax())
    gain = complex(real[best], imag[best])

    unexplained = abs(gain - prior_gain) ** 2 / prior_variance
    for p in range(len(seen)):
        symbol = complex(table[0, pulse_of[p], first + best], table[1, pulse_of[p], first + best])
        error = seen[p] - gain * symbol
        unexplained += weights[p] * (error.real**2 + error.imag**2)
    misfit = max((min(unexplained, energy) + _TRUST) / (np.count_nonzero(weights) + _TRUST), 1.0)

    scale, total, power = precision / misfit, 0.0, 0.0
    floor = np.float32(sizes[best] - _NEGLIGIBLE / scale)
    expected[:] = 0
    for word in range(count):
        if sizes[word] >= floor:
            chance = math.exp(scale * (sizes[word] - sizes[best]))
            total += chance
            power += chance * sizes[word]
            weighted = chance * complex(real[word], imag[word])
            for pulse in range(len(expected)):
                expected[pulse] += weighted * complex(
                    table[0, pulse, first + word], table[1, pulse, first + word]
                )
    log_odds = (energy - unexplained) / misfit + math.log(
        total / table.shape[2] / (precision * prior_variance)
    )
    log_odds = min(max(log_odds, -200.0), 200.0)
    sent = 1 / (1 + math.exp(-log_odds - sending_log_odds))
    expected *= sent / total
    variance = misfit / precision
    spread = max(sent * power / total - np.mean(expected.real**2 + expected.imag**2), 0.0) + sent * variance
    return first + best, 1 / total / (1 + math.exp(-log_odds)), log_odds, gain, variance, misfit, spread


@kernel
def _cfo_step(
    seen: Complexes, weights: Reals, times: Reals, expected: Complexes, to_prior: float, variance: float
) -> float:
    """One Newton step for the frequency that turns a sender's phase from repeat to repeat."""
    centre = (weights * times).sum() / (weights.sum() + 1e-300)
    slope, curvature = to_prior / variance, 1 / variance
    for p in range(len(seen)):
        time = times[p] - centre
        slope += 2 * weights[p] * time * (seen[p] * expected[p].conjugate()).imag
        curvature += 2 * weights[p] * time**2 * (expected[p].real ** 2 + expected[p].imag ** 2)
    return slope / curvature


@kernel
def _find_strangers(
    residual: Complexes,
    doubt: Reals,
    erased: NDArray[np.bool_],
    places: NDArray[np.int64],
    length: int,
    strangers: Reals,
) -> bool:
    """The power in each turn that no known sender explains, as from a hidden one. Says if any has changed."""
    changed = False
    for start in places[:, ::length].ravel():
        found = allowed = 0.0
        for slot in range(start, start + length):
            if not erased[slot]:
                found += (residual[slot].real ** 2 + residual[slot].imag ** 2) / length
                allowed += doubt[slot] / length
        excess = found - allowed if found > (1 + 3 / math.sqrt(length)) * allowed else 0.0
        changed |= abs(excess - strangers[start]) > allowed + strangers[start] / 2
        strangers[start : start + length] = excess
    return changed
