"""Stage 5: decoding a superframe's data frames, backwards from the beacon that gives each gain."""

import functools
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rodd.air.layout import layout_of
from rodd.codebook import Codebook, CodebookMaker, make_book
from rodd.decode.decoder import Algorithm, Decoder, check_algorithm, stack_entries
from rodd.decode.propagation import DEFAULT_ROUNDS, Posterior, propagate
from rodd.profile import Profile
from rodd.receive.activity import check_short_runs, weigh_activity
from rodd.receive.gains import NEW_WALK, GainTracker
from rodd.receive.superframe import Decoded, Superframe

# Lost samples can put a whole run of good frames under the wrong numbers. That is too likely for a bare
# message to be reported, and too unlikely to give up a packet, which has a check of its own.
_UNVOUCHED = 0.9
_REMEMBERED = 256  # neighbours
_DECODERS = 4  # sets of neighbours


class TrackingDecoder:
    """Decodes frame after frame: the tracker's prediction is each one's prior, and it learns from each."""

    def __init__(self, books: Sequence[Codebook], tracker: GainTracker, rounds: int = DEFAULT_ROUNDS) -> None:
        self._entries, self._rows = stack_entries(books)
        self._tracker, self._rounds = tracker, rounds

    def decode(self, values: NDArray[np.complex128], erased: NDArray[np.bool_], step: float) -> Posterior:
        """The frame whose centre is `step` slots after the last one's."""
        priors = self._tracker.predict(step)
        result = Posterior(*propagate(self._entries, self._rows, values, erased, *priors, self._rounds))
        self._tracker.correct(result.gains, result.gain_variances, result.confidence)
        return result


class SuperframeDecoder:
    """Remembers how fast each link changes. `algorithm` is as for Decoder; only "bp" tracks."""

    def __init__(
        self,
        profile: Profile | str = "bench",
        algorithm: Algorithm = "bp",
        codebook: CodebookMaker | None = None,
    ) -> None:
        self.layout = layout_of(Profile.parse(profile))
        self.algorithm, self.codebook = algorithm, codebook
        self._book = functools.lru_cache(_REMEMBERED)(
            functools.partial(make_book, codebook, profile=self.layout.profile)
        )
        # A decoder may be slow to make, and a user's may learn from frame to frame.
        self._decoder = functools.lru_cache(_DECODERS)(functools.partial(Decoder, algorithm=algorithm))
        self._walks: dict[int, float] = {}
        # Refuse what is unusable now, not in mid-stream.
        check_algorithm(algorithm)
        self._book(1)

    def decode(self, superframe: Superframe) -> Decoded:
        """The messages of its wanted neighbours."""
        shape = (len(superframe.addresses), len(superframe.values))
        decoded = Decoded(
            superframe.first_frame, superframe.start,
            superframe.addresses, superframe.snr_db, superframe.frequency_offsets,
            np.zeros(shape, np.int64), np.zeros(shape), np.zeros(shape, complex),
        )  # fmt: skip
        if books := [self._book(address) for address in superframe.addresses.tolist()]:
            (self._track if self.algorithm == "bp" else self._decode_each)(superframe, books, decoded)
        decoded.confidence[~superframe.vouched] *= _UNVOUCHED
        return decoded.of(superframe.wanted)

    def _decode_each(self, superframe: Superframe, books: list[Codebook], decoded: Decoded) -> None:
        decoder = self._decoder(tuple(books))
        for frame, result in enumerate(map(decoder.decode, superframe.values, superframe.erased)):
            decoded.messages[:, frame], decoded.gains[:, frame] = result.messages, result.gains
            decoded.confidence[:, frame] = result.confidence * result.present

    def _track(self, superframe: Superframe, books: list[Codebook], decoded: Decoded) -> None:
        tracker = GainTracker(
            superframe.gains, superframe.gain_variances, superframe.turns, superframe.turn_variances,
            superframe.powers, np.array([self._walks.get(book.address, NEW_WALK) for book in books]),
        )  # fmt: skip
        decoder = TrackingDecoder(books, tracker)
        sent_log_odds = np.empty(decoded.confidence.shape)
        residuals, removed = np.empty_like(superframe.values), np.empty_like(decoded.gains)
        slots = self.layout.profile.slots
        step = (self.layout.beacon.slots + slots) / 2
        for frame in reversed(range(len(superframe.values))):
            result = decoder.decode(superframe.values[frame], superframe.erased[frame], -step)
            decoded.messages[:, frame], decoded.gains[:, frame] = result.messages, result.gains
            decoded.confidence[:, frame], sent_log_odds[:, frame] = result.confidence, result.sent_log_odds
            residuals[frame], removed[:, frame] = result.residual, result.removed_gains
            step = slots
        weigh_activity(decoded.confidence, sent_log_odds)
        check_short_runs(decoded, books, residuals, removed, superframe.erased)
        if len(self._walks) > _REMEMBERED:
            self._walks.clear()
        wanted = superframe.wanted
        self._walks.update(
            zip(superframe.addresses[wanted].tolist(), tracker.walks[wanted].tolist(), strict=True)
        )
