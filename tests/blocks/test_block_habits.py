"""The blocks under what people do to flowgraphs: restarting, retuning, ending and forgetting them."""

import doctest
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pmt
import pytest
import yaml
from gnuradio import blocks, gr
from gnuradio import rodd as gr_rodd
from gnuradio.rodd import _pmts, _transceiver

from block_helpers import Staged, byte_pdu, link, post, store, stored
from console_helpers import wait_for
from emulation import TIMEOUT
from rodd import InputError

ROOT = Path(__file__).parents[2]
SIZE = gr.sizeof_gr_complex


def payloads(debug):
    return [_pmts.read_payload(message) for message in stored(debug)]


def arrives(air, condition):
    end = air.time + 4
    wait_for(lambda: condition() or air.time > end)
    return condition()


@pytest.fixture
def top():
    yield (top := gr.top_block())
    top.stop()
    top.wait()


def restarts(top):
    for steps in ((top.lock, top.unlock), (top.stop, top.wait, top.start)):
        for step in steps:
            step()
        yield


@pytest.mark.slow
def test_a_packet_sent_just_after_a_restart_or_a_change_of_setting_arrives(top):
    air, radios = gr_rodd.channel(2, 25, ideal=True), [gr_rodd.transceiver(1), gr_rodd.transceiver(2)]
    link(top, air, radios)
    inbox = store(top, radios[1], "received")

    def check():
        radios[0].send(payload := b"%d" % inbox.num_messages())
        assert arrives(air, lambda: payload in payloads(inbox))

    top.start()
    check()
    for _ in restarts(top):
        check()
    for name, value in {"carrier": 916e6, "neighbors": [2], "algorithm": "bp"}.items():
        getattr(radios[0], f"set_{name}")(value)
        check()
    for name, value in {"carrier": 915, "algorithm": "guess"}.items():
        with pytest.raises(InputError, match=name):
            getattr(radios[0], f"set_{name}")(value)
    check()


def test_only_a_topics_newest_value_leaves_and_nothing_past_its_lifetime(top):
    air = gr_rodd.channel(2, 25, ideal=True)
    radios = [gr_rodd.transceiver(1, lifetime=60), gr_rodd.transceiver(2)]
    link(top, air, radios)
    inbox = store(top, radios[1], "received")
    receipts, refused = (store(top, radios[0], port) for port in ("receipts", "refused"))
    # All of these arrive before the radios have locked.
    for meta, payload in (
        ({"topic": "a"}, b"old"), ({"topic": 1}, b"other"), ({"topic": "a"}, b"new"),
        ({"topic": 2, "lifetime": 0.01}, b"stale"),
    ):  # fmt: skip
        post(radios[0]._sink, "publish", _pmts.pdu(meta, payload))
    post(radios[0]._sink, "send", _pmts.pdu({"lifetime": 0.01}, b"late"))
    post(radios[0]._sink, "send", byte_pdu(b"patient"))
    top.msg_connect(
        blocks.message_strobe(_pmts.pdu({"topic": 0.5}, b"bad"), 20), "strobe", radios[0], "publish"
    )
    top.start()
    assert arrives(air, lambda: inbox.num_messages() >= 3 and receipts.num_messages() == 2)
    assert sorted(payloads(inbox)) == [b"new", b"other", b"patient"]
    expired = {one.payload: one.expired for _, one in map(_pmts.read_receipt, stored(receipts))}
    assert expired == {b"late": True, b"patient": False}
    assert set(payloads(refused)) == {b"topic must be an integer or a string"}
    assert (radios[0].status().replaced, radios[0].status().expired) == (1, 2)


def test_the_single_stages_hold_their_queue_across_a_restart_too(top):
    air, radios = gr_rodd.channel(2, 25, ideal=True), [Staged(1), Staged(2)]
    link(top, air, radios)

    def check():
        before = radios[1].heard.num_messages()
        post(radios[0].source, "messages", pmt.from_long(5))
        assert arrives(air, lambda: radios[1].heard.num_messages() > before)

    top.start()
    check()
    for _ in restarts(top):
        check()


@pytest.mark.parametrize("make", [gr_rodd.transceiver, Staged])
def test_a_radio_ends_with_its_source_and_can_run_again(top, make):
    source, radio, sink = blocks.vector_source_c([0.01] * 100_001), make(1), blocks.null_sink(SIZE)
    top.connect(source, radio, sink)
    for _ in range(2):
        top.run()
        source.rewind()
    if make is gr_rodd.transceiver:
        assert radio.status().time == 0.200_002


def test_a_radio_that_fails_says_so_and_ends_its_flowgraph(top, caplog):
    radio = gr_rodd.transceiver(1)
    radio.node.receive = lambda samples: 1 / 0
    top.connect(blocks.null_source(SIZE), radio, blocks.null_sink(SIZE))
    top.run()
    assert "transceiver 1 failed" in caplog.text and "ZeroDivisionError" in caplog.text


def test_a_radio_outlives_the_block_that_gave_it_packets(top):
    radio, sink = gr_rodd.transceiver(1), blocks.null_sink(SIZE)
    top.connect(blocks.null_source(SIZE), radio, sink)
    post(radio._sink, "system", pmt.cons(pmt.intern("done"), pmt.from_long(1)))
    top.start()
    wait_for(lambda: radio.status().time > 0.3 and sink.nitems_read(0) > 300_000)


def test_blocks_that_only_the_flowgraph_refers_to_run():
    code = """
import gc
from gnuradio import blocks, gr, rodd
from block_helpers import Staged
top = gr.top_block()
for make in (Staged, rodd.transceiver):
    top.connect(blocks.vector_source_c([0.01] * 50_000), make(1), blocks.null_sink(8))
top.connect(blocks.vector_source_c([0.01] * 50_000), rodd.erasure_receiver().to_basic_block())
top.connect(rodd.frame_source(1, standalone=True), blocks.head(8, 50_000), blocks.null_sink(8))
for _ in range(2):
    gc.collect()
    top.run()
"""
    assert (
        subprocess.run([sys.executable, "-c", code], cwd=ROOT / "tests/support", timeout=TIMEOUT).returncode
        == 0
    )


def test_strings_go_as_utf_8_whether_from_a_strobe_a_pair_or_python(top):
    air, radios = gr_rodd.channel(2, 25, ideal=True), [gr_rodd.transceiver(1), gr_rodd.transceiver(2)]
    link(top, air, radios)
    inbox = store(top, radios[1], "received")
    top.msg_connect(blocks.message_strobe(pmt.intern("grüß"), 200), "strobe", radios[0], "send")
    post(radios[0]._sink, "send", pmt.cons(pmt.intern("key"), pmt.intern("pair")))
    post(radios[0]._sink, "send", pmt.cdr(byte_pdu(b"bare")))
    radios[0].send("été")
    top.start()
    wait_for(lambda: set(payloads(inbox)) == {"grüß".encode(), b"pair", b"bare", "été".encode()})


def test_a_new_load_changes_the_rate_of_offers_from_then_on():
    traffic = gr_rodd.traffic(2, load=0.8)

    def offered_by(time):
        truth = {"time": time, "sample_rate": 1e6, "addresses": np.array([1, 2]), "latency": np.zeros(2)}
        traffic._advance(_pmts.encode({**truth, "in_range": ~np.eye(2, dtype=bool)}))
        return traffic._scorer.offered(1)

    first = offered_by(100.0)
    traffic.set_load(0.2)
    assert offered_by(200.0) - first == pytest.approx(first / 4, abs=2)


def test_every_callback_in_companion_is_a_method_of_its_block():
    checked = 0
    for name in gr_rodd.__all__:
        templates = yaml.safe_load((ROOT / f"gr-rodd/blocks/rodd_{name}.block.yml").read_text())["templates"]
        for callback in templates.get("callbacks", ()):
            assert callable(getattr(getattr(gr_rodd, name), callback.partition("(")[0]))
            checked += 1
    assert checked >= 9


def test_the_command_imports_nothing_private_from_the_blocks():
    for path in (ROOT / "apps").rglob("*.py"):
        assert not re.search(r"gnuradio\.rodd(\.\w+)*(\.| import )_", path.read_text()), path


def test_the_docstrings_example_holds():
    results = doctest.testmod(_transceiver)
    assert results.attempted and not results.failed
