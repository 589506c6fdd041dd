"""Whether a neighbour sent anything, judged with the frames around."""

import numpy as np
import pytest

from rodd.decode.activity import check_short_runs
from rodd.decode.records import ESTIMATE
from rodd.decode.result import MIN_CONFIDENCE


def after_checking_runs(confidence, agreements):
    estimates = np.zeros((len(agreements), 1), ESTIMATE)
    estimates["phase_agreement"][:, 0], estimates["heard_pulses"] = agreements, 16
    check_short_runs(confidence, estimates)
    return confidence


@pytest.mark.parametrize(
    ("agreements", "kept"), [([1], 1), ([0.3], 0), ([0.3, 0.3], 0.75), ([0.3, 1, 0.3], 1), ([0.3] * 10, 1)]
)
def test_a_few_messages_between_two_silences_need_pulses_that_agree_in_phase(agreements, kept):
    sent = np.pad(np.ones(len(agreements)), 1)[None]
    assert after_checking_runs(sent.copy(), np.pad(agreements, 1)).tolist() == (kept * sent).tolist()


def test_a_doubtful_message_does_not_vouch_for_the_next():
    assert after_checking_runs(np.array([[0.6, 1]]), [1, 0.3]).max() < MIN_CONFIDENCE
