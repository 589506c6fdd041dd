"""The default decoder in plain NumPy, to read and to copy. It runs as `algorithm="reference"`.

Each neighbour sends one of its 2**l codewords s, or nothing, and the receiver hears their sum in noise,
as in equation (2) of the paper. Here the gain may also change during the frame:

    y[t] = sum over the neighbours of (gain + slope t) exp(j 2 pi frequency t) s[t]  +  noise        (D1)

where t counts slots from the frame's centre. Like the paper's Algorithm 1, this is belief propagation (BP)
with Gaussian messages. Unlike it, a node of the factor graph is a whole neighbour and not one codeword, so
"only one codeword is sent" is part of the model. D1 to D8 number the equations in docs/decoder.md.
Below, a "message" is the number that a neighbour sends; what BP passes around is a mean and a variance.
The compiled decoder computes the same equations, and only skips work that cannot change the answer much.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray as Array
from scipy.special import logsumexp, softmax

CANDIDATES = 8  # Only a neighbour's likeliest codewords are passed on to the slots.
# While cancelling, silence is taken to be unlikely, so that a weak codeword is not given up too soon.
SILENCE_LOG_ODDS = -3.0  # The final confidence starts from even odds instead.
UNKNOWN_PENALTY = 3.0  # The log of the range of powers that an unknown gain might have.
OUTLIER = 10.0  # A residual's power may reach this many variances before its slot is distrusted.
CLIP = 3.0  # No slot counts for more than this many times the noise when that is measured.


class Prior(NamedTuple):
    """A Gaussian belief in one neighbour's [gain, slope], before the frame is heard."""

    mean: Array  # [2]
    covariance: Array  # [2, 2]
    is_flat: bool = False  # Nothing is known, and `covariance` is far wider than any slot's power.


class Belief(NamedTuple):
    """What the frame says of one neighbour."""

    log_likelihoods: Array  # [message], against silence
    sent_log_odds: float  # that it sent anything, from even odds
    line: Array  # [gain, slope], if it sent its likeliest codeword


def slot_times(slots: int) -> Array:
    """[slot, 2]: the row [1, t], by which [gain, slope] gives the gain in that slot (D1)."""
    return np.stack([np.ones(slots), np.arange(slots) - (slots - 1) / 2], axis=1)


def slot_terms(residual: Array, precision: Array) -> tuple[Array, Array]:
    """What a pulse in each slot adds to a codeword's correlation c [2] and to its energy E [2, 2] (D3).

    `precision` is 1 / the variance of all else in a slot, or 0 if it was erased. With u = [1, t],
    c = sum(u s* residual precision) and E = sum(u u' |s| precision).
    """
    times = slot_times(len(residual))
    outer = times[:, :, None] * times[:, None, :]
    return (precision * residual)[:, None] * times, precision[:, None, None] * outer


def posterior(prior: Prior, correlation: Array, energy: Array) -> tuple[Array, Array, Array]:
    """Given a codeword: the mean and covariance of [gain, slope] (D4), and its log-likelihood (D5).

    With the prior's mean m and covariance P, and the surprise d = c - E m, the covariance is
    S = (I + P E)^-1 P, and the mean is m + S d. The log-likelihood is against silence, with the gain
    integrated out: 2 Re(m' c) - m' E m + d' S d - log det(I + P E). Leading axes are for many codewords.
    """
    surprise = correlation - energy @ prior.mean
    widening = np.eye(2) + prior.covariance @ energy
    covariance = np.linalg.solve(widening, np.broadcast_to(prior.covariance, energy.shape))
    step = np.einsum("...ij,...j->...i", covariance, surprise)
    fit = (prior.mean.conj() * (correlation + surprise) + step.conj() * surprise).real.sum(axis=-1)
    cost = np.log(np.linalg.det(widening))
    if prior.is_flat:  # A wider prior must not make every codeword less likely than silence.
        cost = cost - np.log(widening[..., 0, 0]) + UNKNOWN_PENALTY
    return prior.mean + step, covariance, fit - cost


def weigh_codewords(words: Array, prior: Prior, residual: Array, precision: Array) -> Belief:
    """Every codeword of `words[message, slot]` against what the other neighbours have left (D3 to D5)."""
    correlations, energies = slot_terms(residual, precision)
    lines, _, scores = posterior(prior, words.conj() @ correlations, np.tensordot(abs(words), energies, 1))
    return Belief(scores, logsumexp(scores) - np.log(len(words)), lines[scores.argmax()])


def extrinsic(
    words: Array, prior: Prior, residual: Array, precision: Array, belief: Belief
) -> tuple[Array, Array]:
    """The mean and variance of what this neighbour adds to each slot, judged from all the other slots (D6).

    These are the paper's messages m and sigma**2, from a symbol node to a measurement node.
    """
    order = np.argsort(-belief.log_likelihoods)
    likeliest, (correlations, energies) = words[order[:CANDIDATES]], slot_terms(residual, precision)
    correlations = likeliest.conj()[:, :, None] * correlations  # [candidate, slot, 2]
    energies = abs(likeliest)[:, :, None, None] * energies
    lines, covariances, scores = posterior(
        prior,
        correlations.sum(axis=1, keepdims=True) - correlations,
        energies.sum(axis=1, keepdims=True) - energies,
    )
    # Silence and the unlikely codewords keep their share of the probability, and add nothing to any slot.
    rest = logsumexp([SILENCE_LOG_ODDS + np.log(len(words)), *belief.log_likelihoods[order[CANDIDATES:]]])
    chances = softmax(np.vstack([scores, np.full(len(residual), rest)]), axis=0)[:-1]
    times = slot_times(len(residual))
    pulses = (lines * times).sum(axis=-1) * likeliest
    variances = np.einsum("ti,ctij,tj->ct", times, covariances, times) * abs(likeliest)
    mean = (chances * pulses).sum(axis=0)
    spread = (chances * (variances + abs(pulses - mean) ** 2)).sum(axis=0)
    return mean, spread + np.maximum(1 - chances.sum(axis=0), 0) * abs(mean) ** 2


def unexplained(residual: Array, variance: Array) -> Array:
    """Power that neither the noise nor the neighbours explain. It is added to that slot's variance (D7)."""
    return np.maximum(abs(residual) ** 2 - OUTLIER * variance, 0)


def measure_noise(residual: Array, variance: Array, noise: float) -> float:
    """One step towards the level at which the residuals, clipped, have their expected power (D8).

    A slot counts for less if the neighbours are unsure of it. The level plays the part of the paper's tau.
    """
    share = noise / (noise + variance)
    clipped = np.minimum(abs(residual) ** 2 * share, CLIP * noise)
    return max(np.average(clipped, weights=share) / (1 - np.exp(-CLIP)), noise / 100)


def decode(
    codebooks: list[Array], priors: list[Prior], received: Array, heard: Array, rounds: int
) -> tuple[list[Belief], float]:
    """Each neighbour's belief, and the noise level.

    `codebooks[k][message, slot]` are neighbour k's codewords, times its exp(j 2 pi frequency t). `heard` is
    False in the slots in which the receiver was sending. `received` is 0 there, and not 0 everywhere.
    """
    means = np.zeros((len(codebooks), len(received)), complex)  # [neighbour, slot], as each last said
    variances, beliefs = np.zeros(means.shape), {}
    # The noise starts as all that was received, so the weak wait until the strong have been cancelled.
    noise = float(np.mean(abs(received[heard]) ** 2))
    least_noise, strengths = 1e-12 * noise, np.array([abs(prior.mean[0]) for prior in priors])
    for _ in range(rounds):
        for k in np.argsort(-strengths):
            excess = unexplained(received - means.sum(axis=0), noise + variances.sum(axis=0))
            # What the slots tell neighbour k, which is the paper's z: all the others taken out (D2).
            means[k] = variances[k] = 0
            residual, precision = (
                received - means.sum(axis=0),
                heard / (noise + variances.sum(axis=0) + excess),
            )
            beliefs[k] = belief = weigh_codewords(codebooks[k], priors[k], residual, precision)
            means[k], variances[k] = extrinsic(codebooks[k], priors[k], residual, precision, belief)
            strengths[k] = abs(means[k]).max()
        residual = received - means.sum(axis=0)
        noise = max(measure_noise(residual[heard], variances.sum(axis=0)[heard], noise), least_noise)
    return [beliefs[k] for k in range(len(codebooks))], noise


def decide(belief: Belief) -> tuple[int, float]:
    """The likeliest message, and the probability that it was sent, from even odds of silence.

    This is the output step of Algorithm 1, by probability and not by amplitude.
    """
    scores = belief.log_likelihoods
    return int(scores.argmax()), float(softmax([np.log(len(scores)), *scores])[1:].max())
