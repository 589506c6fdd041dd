"""The wide profile's code and frames through white noise."""

import numpy as np

from rodd.modems.wide import ofdm
from rodd.modems.wide.cancellation import Canceller, Demodulated
from rodd.modems.wide.coding import ldpc
from rodd.modems.wide.control import Header
from rodd.modems.wide.frame import Frame, back_off_of, capacity
from rodd.modems.wide.mcs import MCS_TABLE


def parity_checks(lift: int, rows: int = ldpc.ROWS) -> np.ndarray:
    """The matrix as docs/wide-format.md states it."""
    identity = np.eye(lift, dtype=np.uint8)
    table = ldpc.shifts(lift)[:rows, : ldpc.MESSAGE_COLUMNS + rows]
    return np.block([[np.roll(identity, shift, axis=1) * (shift >= 0) for shift in row] for row in table])


def noisy_word(
    rng: np.random.Generator, lift: int, rows: int, snr_db: float
) -> tuple[np.ndarray, np.ndarray]:
    """A message, and the beliefs about its codeword after QPSK through white noise."""
    message = rng.integers(2, size=ldpc.MESSAGE_COLUMNS * lift, dtype=np.uint8)
    snr, word = 10 ** (snr_db / 10), ldpc.encode(message[None])[0]
    beliefs = 2 * snr * (1 - 2.0 * word) + 2 * np.sqrt(snr) * rng.standard_normal(len(word))
    beliefs[: ldpc.UNSENT_COLUMNS * lift] = beliefs[(ldpc.MESSAGE_COLUMNS + rows) * lift :] = 0
    return message, beliefs.astype(np.float32)


def through_noise(
    rng: np.random.Generator, lanes: int, rate: int, snr_db: float, data: bytes
) -> bytes | None:
    """What is decoded of a frame on one path. The SNR is over noise and the drive's distortion together."""
    frame, header = Frame(5, int(rng.integers(1 << 24)), 0), Header((1 << lanes) - 1, rate=rate)
    back_off = back_off_of(rate)
    noise = 10 ** (-snr_db / 10) - 10 ** (back_off.distortion_db / 10)
    grid = rng.standard_normal((ofdm.SLOTS, 2 * len(ofdm.SUBCARRIERS)), np.float32).view(np.complex64)
    grid *= np.sqrt(noise / 2 * 10 ** (back_off.power_db / 10) / len(ofdm.SUBCARRIERS))
    path = np.exp(2j * np.pi * (rng.random() - rng.uniform(-3, 8) * ofdm.SUBCARRIERS / ofdm.POINTS))
    grid[frame.slots(header)] += ofdm.reduce_papr(frame.cells(header, data), back_off.level_db) * path
    reception = Demodulated(frame, header)
    Canceller().decode(grid, [reception])
    return reception.data


def is_lost(rng: np.random.Generator, lanes: int, rate: int, extra_db: float) -> bool:
    data = rng.bytes(capacity(lanes, rate))
    return through_noise(rng, lanes, rate, MCS_TABLE[rate].needed_db + extra_db, data) != data
