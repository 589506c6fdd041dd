"""Stage 5: decoding a superframe's data frames, backwards from the beacon that gives each gain."""

import functools
from typing import NamedTuple

import numpy as np

from rodd.air.layout import layout_of
from rodd.codebook import Codebook, CodebookMaker, make_book, table_of
from rodd.decode.activity import check_short_runs, weigh_activity
from rodd.decode.decoder import Algorithm, Decoder, check_algorithm, stack_entries
from rodd.decode.passes import Frames, first_pass, further_passes
from rodd.decode.priors import priors_of
from rodd.decode.propagation import MOST_ROUNDS
from rodd.decode.records import Code, Reals, rotations_of
from rodd.decode.tracker import GainTracker
from rodd.errors import whole_number
from rodd.profile import Profile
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


class Rounds(NamedTuple):
    """One frame, after each round of belief propagation."""

    confidence: Reals  # [round, neighbour], in the order of the superframe's addresses
    noise_variance: Reals  # [round]: in one slot, of all that is not yet explained


class SuperframeDecoder:
    """`algorithm` is as for Decoder. Any but "bp" is given the tracker's priors only if it asks for them."""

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
        self._distortion = _DISTORTION
        self._beacon_gap = (self.layout.beacon.slots + self.layout.profile.slots) / 2  # from the last frame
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

    def rounds(self, superframe: Superframe, frame: int) -> Rounds:
        """How "bp" decodes one frame in its first pass. It changes nothing that `decode` uses."""
        frame = whole_number("frame", frame, 0, len(superframe.values) - 1)
        if not (books := [self._book(address) for address in superframe.addresses.tolist()]):
            return Rounds(np.zeros((0, 0)), np.zeros(0))
        code, (values, erased, distortion) = self._code(superframe, books), self._frames(superframe)
        later, tracker = Frames(values[frame:], erased[frame:], distortion), self._tracker(superframe)
        history = first_pass(code, later, tracker, self._beacon_gap, kept_rounds=MOST_ROUNDS).history
        history = history[np.isfinite(history[:, -1])]
        return Rounds(history[:, :-1], history[:, -1])

    def _tracker(self, superframe: Superframe) -> GainTracker:
        """At the centre of the beacon frame."""
        tracker = GainTracker(superframe.powers, superframe.cfos, np.sqrt(superframe.cfo_variances))
        terms = superframe.gains, superframe.slopes, superframe.curvatures
        variances = superframe.gain_variances, superframe.slope_variances, superframe.curvature_variances
        tracker.start(np.stack(terms, 1, dtype=complex), np.stack(variances, 1), self.layout.beacon.slots)
        return tracker

    def _code(self, superframe: Superframe, books: list[Codebook]) -> Code:
        entries, rows = _stacked(tuple(books))
        return Code(
            superframe.shifted(entries), rows, rotations_of(superframe.cfos, self.layout.profile.slots)
        )

    def _frames(self, superframe: Superframe) -> Frames:
        values = np.ascontiguousarray(superframe.values, complex)
        return Frames(values, np.ascontiguousarray(superframe.erased), self._distortion)

    def _track(self, superframe: Superframe, books: list[Codebook], decoded: Decoded) -> None:
        code, frames, tracker = (
            self._code(superframe, books),
            self._frames(superframe),
            self._tracker(superframe),
        )
        tracked = first_pass(code, frames, tracker, self._beacon_gap)
        # Among strong neighbours most of the noise is their phase noise, which is in their slots alone.
        step = tracked.misfit[0] / (tracked.misfit[1] + _DISTORTION_INERTIA)
        self._distortion = float(np.clip(self._distortion * np.exp(step), *_DISTORTIONS))
        further_passes(code, frames, tracker, self._beacon_gap, tracked, superframe.wanted)

        estimates = tracked.estimates
        decoded.messages[:], decoded.confidence[:] = estimates["message"].T, estimates["confidence"].T
        decoded.gains[:], decoded.slopes[:] = estimates["gain"].T, estimates["slope"].T
        # A copy, or a second neighbour would change its layout, and the kernel be compiled again.
        weigh_activity(decoded.confidence, estimates["sent_log_odds"].T.copy())
        check_short_runs(decoded.confidence, estimates)

    def _decode_each(self, superframe: Superframe, books: list[Codebook], decoded: Decoded) -> None:
        """In order, or backwards from the beacon for a decoder that takes priors."""
        decoder, frames, step = self._decoder(tuple(books)), range(len(superframe.values)), self._beacon_gap
        tracker = self._tracker(superframe) if decoder.asks_for("priors") else None
        is_numbered = decoder.asks_for("frame")
        for frame in reversed(frames) if tracker else frames:
            erased = superframe.erased[frame]
            result = decoder.decode(
                superframe.values[frame], erased,
                priors=priors_of(tracker.predict(-step), superframe.cfos) if tracker else None,
                frame=superframe.first_frame + frame if is_numbered else None,
            )  # fmt: skip
            confidence = result.confidence * result.present
            if tracker:
                words = [table_of(book).codewords(result.messages[k : k + 1]) for k, book in enumerate(books)]
                pulses = np.count_nonzero(np.concatenate(words)[:, ~erased], axis=1)
                variances = np.where(pulses, result.noise_variance / np.maximum(pulses, 1), np.inf)
                confidence, step = tracker.correct(result.gains, variances, confidence), len(erased)
            decoded.messages[:, frame], decoded.gains[:, frame] = result.messages, result.gains
            decoded.confidence[:, frame] = confidence
            decoded.slopes[:, frame] = 0 if result.slopes is None else result.slopes
