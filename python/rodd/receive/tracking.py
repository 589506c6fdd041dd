"""Stage 5: decoding a superframe's data frames, backwards from the beacon that gives each gain."""

import functools

import numpy as np
from numpy.typing import NDArray

from rodd.air.layout import layout_of
from rodd.codebook import Codebook, CodebookMaker, make_book
from rodd.decode.decoder import Algorithm, Decoder, check_algorithm, stack_entries
from rodd.decode.propagation import DEFAULT_ROUNDS
from rodd.profile import Profile
from rodd.receive.activity import check_short_runs, weigh_activity
from rodd.receive.first_pass import Frames, track
from rodd.receive.gains import LinkMemory, Reals
from rodd.receive.second_pass import decode_again, doubtful
from rodd.receive.superframe import Decoded, Superframe

# Lost samples can put a whole run of good frames under the wrong numbers. That is too likely for a bare
# message to be reported, and too unlikely to give up a packet, which has a check of its own.
_UNVOUCHED = 0.9
_REMEMBERED = 256  # neighbours
_DECODERS = 4  # sets of neighbours
# The share of a slot's power that phase noise turns into noise: at first, and the range that is learnt.
_DISTORTION, _DISTORTIONS = 1.5e-4, (1e-6, 3e-3)
_DISTORTION_INERTIA = 200.0  # slots

_stacked = functools.lru_cache(_DECODERS)(stack_entries)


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
        self.links, self._distortion = LinkMemory(), _DISTORTION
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
        tracker, slots = self.links.tracker(superframe), self.layout.profile.slots
        values, erased = (
            np.ascontiguousarray(superframe.values, complex),
            np.ascontiguousarray(superframe.erased),
        )
        # Among strong neighbours most of the noise is their phase noise, which is in their slots alone.
        doubts = self._distortion * np.abs(np.where(erased, 0, values)) ** 2
        entries, rows = _stacked(tuple(books))
        frames, steps = (
            Frames(superframe.shifted(entries), rows, values, erased, doubts),
            np.full(len(values), -float(slots)),
        )
        steps[-1] = -(self.layout.beacon.slots + slots) / 2
        tracked = track(frames, tracker, steps)
        self.links.learn(superframe, tracker)

        self._learn_distortion(doubts, tracked.residual, tracked.slot_variances)
        again = doubtful(tracked)
        if again[:, superframe.wanted].any():
            decode_again(frames, tracked, again, tracker.afresh().links, DEFAULT_ROUNDS)
        for name in ("messages", "confidence", "gains"):
            getattr(decoded, name)[:] = getattr(tracked, name).T
        # Copies, or a second neighbour would change their layout, and the kernels be compiled again.
        weigh_activity(decoded.confidence, tracked.sent_log_odds.T.copy())
        check_short_runs(
            decoded.confidence, decoded.messages, frames.entries, frames.rows,
            tracked.residual, tracked.removed_gains.T.copy(), erased,
        )  # fmt: skip

    def _learn_distortion(self, doubts: Reals, residuals: NDArray[np.complex128], variances: Reals) -> None:
        """Towards the level at which the slots that it rules have the residual that they are expected to."""
        with np.errstate(invalid="ignore", divide="ignore"):
            weights, errors = doubts / variances, np.minimum(np.abs(residuals) ** 2 / variances, 4)
        step = np.nansum(weights * (errors - 1)) / (np.nansum(weights) + _DISTORTION_INERTIA)
        self._distortion = float(np.clip(self._distortion * np.exp(step), *_DISTORTIONS))
