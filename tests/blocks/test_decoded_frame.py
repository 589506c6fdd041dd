"""What the Decoder View draws is what was sent."""

from dataclasses import replace

import numpy as np
import pytest
from gnuradio.rodd._decoded_frame import FrameInspector

from block_helpers import crowd_superframe
from rodd import Codebook, InputError
from rodd.receive.tracking import SuperframeDecoder


@pytest.fixture(scope="module")
def crowd():
    return crowd_superframe(np.linspace(10, 40, 32))


def test_each_row_has_its_neighbours_codeword_and_the_residual_is_the_noise(crowd):
    superframe, messages = crowd
    frame = FrameInspector("crowd").inspect(superframe)
    assert frame.addresses.tolist() == list(range(33, 1, -1)) and frame.reported.all()
    for address, message, codeword in zip(frame.addresses, frame.messages, frame.codewords, strict=True):
        assert message == messages[address - 2, frame.number - superframe.first_frame]
        np.testing.assert_array_equal(codeword, Codebook(int(address), "crowd").codeword(message))
    heard = ~frame.erased
    assert abs(10 * np.log10(np.mean(10 ** (frame.residual_db[heard] / 10)))) < 3
    assert np.median(frame.received_db[heard]) > 30
    rounds = SuperframeDecoder("crowd").rounds(superframe, frame.number - superframe.first_frame)
    np.testing.assert_allclose(frame.confidences, rounds.confidence[:, ::-1])
    np.testing.assert_allclose(frame.noise_estimates_db, 10 * np.log10(rounds.noise_variance / 1e-7))
    assert frame.confidences[0].min() < frame.confidences[-1].min()


def test_it_picks_a_frame_in_which_this_radio_sent(crowd):
    superframe, _ = crowd
    erased = superframe.erased & (np.arange(len(superframe.erased)) == 5)[:, None]
    assert (
        FrameInspector("crowd").inspect(replace(superframe, erased=erased)).number
        == superframe.first_frame + 5
    )


def test_a_far_neighbour_that_is_listed_only_to_be_removed_is_drawn_where_it_arrives():
    superframe, _ = crowd_superframe(np.array([30.0]))
    values = np.pad(superframe.values, ((0, 0), (3, 0)))[:, :-3]
    late = replace(superframe, values=values, wanted=np.array([False]), slot_shifts=np.array([3]))
    frame = FrameInspector("crowd").inspect(late)
    np.testing.assert_array_equal(frame.codewords[0] != 0, frame.received_db > 20)
    assert frame.residual_db.max() < 15


def test_the_wide_profile_is_refused():
    with pytest.raises(InputError, match="Constellation View"):
        FrameInspector("wide")
