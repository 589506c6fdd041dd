"""Algorithm 1 of Zhang and Guo: message passing that takes every codeword as an independent symbol.

Real and imaginary parts are decoded apart, with a message on every edge and one variance (tau) a part.
The paper's scaling by gamma_s cancels out, so pulses here are +-1 and the unit is the weakest gain.

- The first tau is the frame's measured power. Fixed starts from 1e4 to 1e10 miss 3% to 5% at 5 bits, and
  12% to 18% at 10 bits.
- The paper suggests taking each codeword's number of heard pulses as the mean. That is done for the noise of
  the tables, but messages are averaged over the codeword's own count, as in the printed algorithm. The mean
  there would misjudge a strong gain by tens of percent.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rodd._kernels.jit import kernel, loop_kernel
from rodd.codebook import CodeTable
from rodd.decode.gain_prior import POINTS, STEPS, look_up, survival_table, tabulate
from rodd.errors import InputError, real_number

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]

DEFAULT_ROUNDS = 16
MAX_EDGES = 2**26
_DYNAMIC_RANGE = 1e12  # Of amplitude, either side of the unit; keeps the messages inside float32.
_TAU_FLOOR = 1e-14  # Of the frame's power, for noiseless input.
_MEASURED = -1.0  # As the noise variance.
_PRESENT_LOG_ODDS = 6.0


class Algorithm1:
    """The paper's decoder for one set of neighbours."""

    def __init__(self, tables: Sequence[CodeTable], rounds: int) -> None:
        self._profile = profile = tables[0].profile
        self._rounds = rounds
        if len(tables) * profile.messages * profile.weight > MAX_EDGES:
            raise InputError(
                f"algorithm1 is limited to neighbours x 2**bits x on-slots <= {MAX_EDGES:,}; use bp"
            )
        longest = max(len(table.entries) for table in tables)
        self._pulses = np.full((len(tables), profile.messages, longest), 2 * profile.slots, np.uint16)
        for pulses, table in zip(self._pulses, tables, strict=True):
            pulses[:, : len(table.entries)] = table.pulses(np.arange(profile.messages))

    def decode(
        self,
        received: Complexes,
        erased: NDArray[np.bool_],
        noise_variance: float | None,
        weakest_gain: float | None,
        path_loss_exponent: float | None,
    ) -> tuple[NDArray[np.int64], Reals, Complexes, NDArray[np.bool_], float]:
        """The fields of a DecodeResult. What is None is estimated from the frame."""
        if noise_variance is not None:
            noise_variance = real_number("noise_variance", noise_variance, 0, 1e300)
        if weakest_gain is not None:
            weakest_gain = real_number("weakest_gain", weakest_gain, 1e-150, 1e150)
        exponent = 4 if path_loss_exponent is None else path_loss_exponent
        tail = 4 / real_number("path_loss_exponent", exponent, 2, 10)
        profile, neighbors = self._profile, len(self._pulses)
        heard = np.append(~erased & np.isfinite(received), False)  # The last slot is the padding's.
        values = np.where(heard, np.append(received, 0), 0)
        peak = float(np.abs(values.view(np.float64)).max())
        if peak < 1e-150:
            nothing = np.zeros(neighbors)
            return nothing.astype(np.int64), nothing, nothing.astype(np.complex128), nothing > 0, 0.0

        if weakest_gain is None:
            # The median slot among those that some neighbour is expected to use has about the median gain.
            quiet_share = (1 - profile.duty) ** neighbors
            weakest_gain = float(np.quantile(np.abs(values[heard]), (1 + quiet_share) / 2)) * 0.5 ** (
                1 / tail
            )
        unit = min(max(weakest_gain, peak / _DYNAMIC_RANGE), peak * _DYNAMIC_RANGE)
        noise = _MEASURED if noise_variance is None else min(noise_variance / unit / unit, _DYNAMIC_RANGE**4)

        mean_degree = profile.slots * profile.duty * (1 - profile.duty)
        means, sums, degrees, variance = pass_messages(
            self._pulses.reshape(neighbors * profile.messages, -1), values / unit, heard,
            noise, max(mean_degree - 1, 1.0), 1 / profile.messages,
            survival_table(tail), tail, self._rounds,
        )  # fmt: skip
        messages = np.abs(means).reshape(neighbors, -1).argmax(axis=1)

        # The paper stops at the messages. The rest comes from the same final observations.
        chosen = np.arange(neighbors), messages
        sums, degrees = sums.reshape(neighbors, -1), np.maximum(degrees, 1).reshape(neighbors, -1)
        scores = np.abs(sums) ** 2 / (degrees * variance)
        silence = math.log(profile.messages) + _PRESENT_LOG_ODDS
        top = np.maximum(scores.max(axis=1), silence)
        evidence = np.exp(scores - top[:, None]).sum(axis=1) + np.exp(silence - top)
        confidence = np.exp(scores[chosen] - top) / evidence
        gains = sums[chosen] / degrees[chosen] * unit
        return messages, confidence, gains, scores[chosen] > silence, float(variance * unit * unit)


@kernel
def pass_messages(
    pulses: NDArray[np.uint16],
    received: Complexes,
    heard: NDArray[np.bool_],
    noise_variance: float,
    table_degree: float,
    sparsity: float,
    survival: Reals,
    tail: float,
    rounds: int,
) -> tuple[Complexes, Complexes, NDArray[np.int64], float]:
    """Run the rounds on `pulses[codeword, pulse]`.

    Returns each codeword's posterior mean, its summed observations (z) and its degree, and the
    variance left in a slot.
    """
    starts, edges, slot_degrees = _connect(pulses, heard)
    beliefs = np.zeros((len(edges), 2), np.float32)  # m, from codeword to slot
    # Indexed by entry, so that an edge finds its slot already multiplied by its sign.
    residual = np.zeros((2 * len(received), 3))
    explained = np.zeros((2 * len(received), 2))
    residual[:, 2] = np.repeat(slot_degrees, 2) / max(len(edges), 1)
    tables = np.empty((2, POINTS, 4))
    steps = np.empty(2)
    # The paper leaves the first tau open ("large"). This is the variance that the first z really have;
    # from larger ones tau falls faster than the error does, and frames with a strong neighbour diverge.
    taus = powers = _update_residual(received, explained, residual) / heard.sum()
    floor = _TAU_FLOOR * powers.sum()
    for round_index in range(rounds):
        for part in range(2):
            spread = math.sqrt(max(taus[part], floor) / table_degree)
            tabulate(spread, sparsity, survival, tail, tables[part])
            steps[part] = spread / STEPS
        if round_index == rounds - 1:
            break
        interference = _round(starts, edges, residual, tables[0], tables[1], steps, beliefs, explained)
        powers = _update_residual(received, explained, residual) / heard.sum()
        taus = powers if noise_variance == _MEASURED else np.array(interference) + noise_variance / 2

    degrees = np.diff(starts)
    sums = np.zeros(len(pulses), np.complex128)
    means = np.zeros(len(pulses), np.complex128)
    for word in range(len(pulses)):
        for edge in range(starts[word], starts[word + 1]):
            entry = edges[edge]
            sums[word] += complex(
                residual[entry, 0] + beliefs[edge, 0], residual[entry, 1] + beliefs[edge, 1]
            )
        observed = sums[word] / max(degrees[word] - 1, 1)
        real, _ = look_up(tables[0], observed.real / steps[0])
        imag, _ = look_up(tables[1], observed.imag / steps[1])
        means[word] = complex(real, imag)
    return means, sums, degrees, max(powers.sum(), floor)


@kernel
def _connect(
    pulses: NDArray[np.uint16], heard: NDArray[np.bool_]
) -> tuple[NDArray[np.int64], NDArray[np.uint16], Reals]:
    """The factor graph: where each codeword's edges start, their entries, and each slot's degree."""
    starts = np.zeros(len(pulses) + 1, np.int64)
    edges = np.empty(pulses.size, np.uint16)
    slot_degrees = np.zeros(len(heard))
    count = 0
    for word in range(len(pulses)):
        for entry in pulses[word]:
            if heard[entry >> 1]:
                edges[count] = entry
                slot_degrees[entry >> 1] += 1
                count += 1
        starts[word + 1] = count
    return starts, edges[:count], slot_degrees


@kernel
def _update_residual(received: Complexes, explained: Reals, residual: Reals) -> Reals:
    """Take what the codewords explain out of the slots, clear it, and return each part's energy."""
    energy = np.zeros(2)
    for slot in range(len(received)):
        for part, value in enumerate((received[slot].real, received[slot].imag)):
            left = value - explained[2 * slot, part] + explained[2 * slot + 1, part]
            residual[2 * slot, part], residual[2 * slot + 1, part] = left, -left
            explained[2 * slot, part] = explained[2 * slot + 1, part] = 0.0
            energy[part] += left * left
    return energy


@loop_kernel
def _round(
    starts: NDArray[np.int64],
    edges: NDArray[np.uint16],
    residual: Reals,
    real_table: Reals,
    imag_table: Reals,
    steps: Reals,
    beliefs: NDArray[np.float32],
    explained: Reals,
) -> tuple[float, float]:
    """Renew every edge's message. Returns the interference that is left in tau, for each part."""
    real_tau, imag_tau = 0.0, 0.0
    for word in range(len(starts) - 1):
        first, last = np.uint64(starts[word]), np.uint64(starts[word + 1])
        real_sum, imag_sum = 0.0, 0.0
        for edge in range(first, last):
            real_sum += residual[edges[edge], 0] + beliefs[edge, 0]
            imag_sum += residual[edges[edge], 1] + beliefs[edge, 1]
        # The codeword's own degree: the mean degree here would misjudge a strong gain by tens of percent.
        others = max(starts[word + 1] - starts[word] - 1, 1)
        real_scale, imag_scale = 1 / (others * steps[0]), 1 / (others * steps[1])
        for edge in range(first, last):
            entry = edges[edge]
            real = (real_sum - residual[entry, 0] - beliefs[edge, 0]) * real_scale
            imag = (imag_sum - residual[entry, 1] - beliefs[edge, 1]) * imag_scale
            real, real_variance = look_up(real_table, real)
            imag, imag_variance = look_up(imag_table, imag)
            beliefs[edge, 0], beliefs[edge, 1] = real, imag
            explained[entry, 0] += real
            explained[entry, 1] += imag
            real_tau += residual[entry, 2] * real_variance
            imag_tau += residual[entry, 2] * imag_variance
    return real_tau, imag_tau
