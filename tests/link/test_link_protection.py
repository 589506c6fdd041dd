"""A group in which some radios encrypt and some may not."""

import pytest

from link_air import Air, chain
from link_helpers import KEY
from rodd.link.header import AUTHENTICATED


def mixed_chain():
    air = Air(chain(3), key=KEY, hops=2)
    air.start(2, key=KEY, hops=2, encrypt=False)
    air.run(5)
    return air


@pytest.mark.parametrize("confirm", [False, True])
def test_a_relay_that_may_not_encrypt_keeps_secrets_and_both_sides_say_why(confirm):
    air = mixed_chain()
    air.links[1].send(b"my secret", confirm=confirm)
    air.run(5)
    assert (air.payloads(2), air.payloads(3)) == ([b"my secret"], [])
    assert not any(b"my secret" in packet.data for sent in air.sent.values() for packet in sent)
    assert {packet.data[0] for packet in air.sent[2]} == {AUTHENTICATED}
    assert any("radio 1 encrypts" in warning for warning in air.links[2].warnings())
    assert any("radio 2 does not encrypt" in warning for warning in air.links[1].warnings())


def test_it_still_relays_what_came_in_the_clear():
    air = mixed_chain()
    air.start(1, key=KEY, hops=2, encrypt=False)
    air.run(5)
    air.links[1].send(b"for anyone")
    air.run(5)
    assert air.payloads(3) == [b"for anyone"]
