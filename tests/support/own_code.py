"""A codebook and a decoder such as a user would write."""

import numpy as np

import rodd


class Scattered(rodd.Codebook):
    def codeword(self, message):
        rng = np.random.default_rng([self.address, message])
        word = np.zeros(self.profile.slots)
        on = rng.choice(len(word), self.profile.weight, replace=False)
        word[on] = rng.choice([-1, 1], len(on))
        return word


class Marked:
    """Ours, with a gain of exactly 42 to show that it ran."""

    def __init__(self, books):
        self._decoder = rodd.Decoder(books)

    def decode(self, received, erased, gains=None):
        result = self._decoder.decode(received, erased, gains)
        result.gains[:] = 42
        return result


class OffByOne(Marked):
    def decode(self, received, erased, gains=None):
        result = super().decode(received, erased, gains)
        result.messages ^= 1
        return result
