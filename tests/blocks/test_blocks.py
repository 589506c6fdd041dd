"""The blocks in real flowgraphs."""

import socket
import threading

import numpy as np
import pmt
import pytest
from gnuradio import blocks, channels, gr, network
from gnuradio import rodd as gr_rodd
from gnuradio.rodd import _pmts
from gnuradio.rodd._taps import MessageTap, SampleTap

from block_helpers import byte_pdu, link, post, store, stored
from rodd import Codebook, InputError, Receipt
from rodd.air.layout import SLOT_SAMPLES
from rodd.sim.channel import Channel
from rodd.sim.scenario import Event, Radio, Scenario, full_mesh
from signals import transmitter_of

MESSAGES = np.random.default_rng(5).integers(1024, size=200)
SAMPLES = 1_100_000  # A standalone source waits half a second for its listeners.
PATIENCE = 200


def collect(top, source):
    """A function that gives all the samples from this port."""
    chunks = []
    tap = SampleTap(lambda samples: chunks.append(samples.copy()))
    top.connect(source, tap)
    return lambda keep=tap: np.concatenate(chunks)


@pytest.fixture(scope="module")
def sent():
    transmitter = transmitter_of(7, standalone=True)
    transmitter.content.queue.put(MESSAGES)
    return transmitter.transmit(SAMPLES)


@pytest.fixture(scope="module")
def recording(sent, tmp_path_factory):
    noise = np.random.default_rng(1).standard_normal((SAMPLES, 2)) @ [1, 1j]
    path = tmp_path_factory.mktemp("air") / "air.cfile"
    (0.05 * sent + 1e-3 * noise).astype(np.complex64).tofile(path)
    return str(path)


def listen(top, source, algorithm="bp", most_items=10_000_000):
    """Runs the flowgraph, and returns the PDUs of the messages heard in this stream."""
    receiver, decoder = gr_rodd.erasure_receiver(), gr_rodd.bp_decoder(algorithm=algorithm)
    top.connect(source, receiver)
    top.msg_connect(receiver, "slots", decoder, "slots")
    debug = store(top, decoder, "messages")
    top.run(most_items)
    return [(meta, data.tolist()) for meta, data in map(pmt.to_python, stored(debug))]


@pytest.mark.parametrize("most_items", [251, 10_000_000])
def test_the_frame_source_sends_tagged_frames_in_any_chunks_then_idles(sent, most_items):
    top, source, sink = gr.top_block(), gr_rodd.frame_source(7, standalone=True), blocks.vector_sink_c()
    top.connect(source, blocks.head(gr.sizeof_gr_complex, SAMPLES), sink)
    post(source, "messages", pmt.from_long(int(MESSAGES[0])))
    post(source, "messages", pmt.cons(pmt.PMT_NIL, pmt.to_pmt(MESSAGES[1:].astype(np.uint16))))
    top.run(most_items)

    samples = np.array(sink.data(), np.complex64)
    np.testing.assert_allclose(samples, sent, atol=1e-5)
    frames, messages = (
        {tag.offset: pmt.to_long(tag.value) for tag in sink.tags() if str(tag.key) == key}
        for key in ("frame", "message")
    )
    assert list(messages.values()) == MESSAGES.tolist()
    assert set(np.diff(list(frames.values()))) == {1}
    assert max(frames) > max(messages)
    book = Codebook(7, "bench")
    for offset in list(frames)[:-1]:
        slots = np.abs(samples[offset:][: 96 * SLOT_SAMPLES]).reshape(96, SLOT_SAMPLES).max(axis=1)
        expected = book.codeword(messages[offset]) != 0 if offset in messages else np.zeros(96, bool)
        np.testing.assert_array_equal(slots > 0.5, expected)


def test_a_recording_decodes_the_same_in_any_chunks_to_its_last_message(recording):
    results = []
    for most_items in (97, 4097, 10_000_000):
        top = gr.top_block()
        results.append(
            listen(top, blocks.file_source(gr.sizeof_gr_complex, recording), most_items=most_items)
        )
    assert results[0] == results[1] == results[2]
    assert [data[0] for _, data in results[0]] == MESSAGES.tolist()
    for number, (meta, data) in enumerate(results[0]):
        assert (meta["source"], [meta["message"]]) == (7, data)
        assert meta["frame"] == results[0][0][0]["frame"] + number
        assert 0.9 <= meta["confidence"] <= 1
        assert abs(meta["gain"]) == pytest.approx(0.05, rel=0.1)
        assert meta["snr_db"] == pytest.approx(31, abs=3)


def test_the_papers_algorithm_is_selectable(recording):
    heard = listen(gr.top_block(), blocks.file_source(gr.sizeof_gr_complex, recording), "algorithm1")
    assert np.isin(MESSAGES, [data[0] for _, data in heard]).mean() > 0.9


def test_a_link_passes_through_gnu_radios_own_channel_model():
    top, source = gr.top_block(), gr_rodd.frame_source(7, standalone=True)
    # One crystal 20 ppm off at 915 MHz moves both the carrier and the sample clock.
    air = channels.channel_model(
        noise_voltage=0.02, frequency_offset=0.0183, epsilon=1 + 20e-6, taps=[0.1j], noise_seed=3
    )
    top.connect(source, blocks.head(gr.sizeof_gr_complex, SAMPLES), air)
    post(source, "messages", _pmts.encode(MESSAGES))
    heard = listen(top, air)
    assert [data[0] for _, data in heard] == MESSAGES.tolist()
    assert heard[-1][0]["frequency_offset"] == pytest.approx(18_300, abs=100)
    assert heard[-1][0]["snr_db"] == pytest.approx(14, abs=3)


@pytest.mark.parametrize("most_items", [61, 10_000_000])
def test_the_channel_block_matches_the_model_while_radios_come_and_go(most_items):
    events = (Event(0.05, "join", 2), Event(0.1, "leave", 1), Event(0.06, "underrun", 3, duration=0.02))
    radios = tuple(Radio(address, start=0.0, latency=0.01) for address in (1, 2, 3))
    scenario = Scenario(radios, full_mesh([1, 2, 3]), events)
    inputs = 0.3 * np.exp(2j * np.pi * np.random.default_rng(2).random((3, 200_000))).astype(np.complex64)

    model, read, steps = Channel(scenario, 4), [0, 0, 0], []
    while model.time < 0.15:
        for index in range(3):
            count = model.wanted(index)
            model.push(index, inputs[index, read[index] :][:count])
            read[index] += count
        steps.append(model.step())

    top, channel = gr.top_block(), gr_rodd.channel(scenario=scenario, seed=4, duration=0.15)
    outputs = [collect(top, (channel, index)) for index in range(3)]
    for index in range(3):
        top.connect(blocks.vector_source_c(inputs[index].tolist()), (channel, index))
    top.run(most_items)
    for output, expected in zip(outputs, zip(*steps, strict=True), strict=True):
        np.testing.assert_array_equal(output(), np.concatenate(expected))


def test_the_channels_setters_act_as_its_arguments_would_have():
    def heard(channel):
        top = gr.top_block()
        outputs = [collect(top, (channel, index)) for index in range(3)]
        for index in range(3):
            top.connect(blocks.vector_source_c([0.5], repeat=True), (channel, index))
        top.run()
        return np.concatenate([output() for output in outputs])

    common = {"radios": 3, "ideal": True, "duration": 0.02}
    changed, untouched = gr_rodd.channel(**common), heard(gr_rodd.channel(**common))
    changed.set_snr_db((20, 30))
    changed.set_echo_db(45)
    with pytest.raises(InputError, match="doppler"):
        changed.set_fading(-1)
    np.testing.assert_array_equal(
        samples := heard(changed), heard(gr_rodd.channel(snr_db=(20, 30), echo_db=45, **common))
    )
    assert not np.allclose(samples, untouched)


def test_a_starved_channel_sleeps():
    class Counting(gr_rodd.channel):
        calls = 0

        def general_work(self, *items):
            self.calls += 1
            return super().general_work(*items)

    top, channel = gr.top_block(), Counting(2, ideal=True, duration=0.05)
    slow = blocks.throttle(gr.sizeof_gr_complex, 100e3)
    top.connect(blocks.null_source(gr.sizeof_gr_complex), slow, (channel, 0))
    top.connect(blocks.null_source(gr.sizeof_gr_complex), (channel, 1))
    for port in range(2):
        top.connect((channel, port), blocks.null_sink(gr.sizeof_gr_complex))
    top.run()
    assert channel.time >= 0.05
    assert channel.calls < 200  # It takes 13 steps; spinning would take thousands of calls.


@pytest.fixture(scope="module")
def exchange():
    """Two transceivers, fed rubbish and then 20 packets each: (what each received and refused, 1's slots)."""
    radios = tuple(Radio(address, echo_db=60.0) for address in (1, 2))
    top = gr.top_block()
    channel = gr_rodd.channel(scenario=Scenario(radios, full_mesh([1, 2], 20.0)), ideal=True, duration=4)
    transceivers = [gr_rodd.transceiver(1, confirm=True), gr_rodd.transceiver(2)]
    link(top, channel, transceivers)
    ports = "received", "refused", "status", "slots", "receipts"
    debugs = {port: store(top, transceivers[0], port) for port in ports}
    for radio in transceivers:
        for message in (pmt.PMT_NIL, pmt.from_long(7), byte_pdu(b""), byte_pdu(bytes(2049))):
            post(radio._sink, "send", message)
        for number in range(20):
            post(radio._sink, "send", byte_pdu(bytes([radio.address, number]) * 10))
    top.run()
    return {port: stored(debug) for port, debug in debugs.items()}


def test_transceivers_exchange_standard_pdus_after_malformed_ones(exchange):
    assert all(pmt.is_pdu(message) for message in exchange["received"])
    packets = [pmt.to_python(message) for message in exchange["received"]]
    assert [bytes(data) for _, data in packets] == [bytes([2, number]) * 10 for number in range(20)]
    assert {(meta["source"], meta["receiver"]) for meta, _ in packets} == {(2, 1)}
    assert packets[-1][0]["snr_db"] == pytest.approx(20, abs=3)


def test_each_confirmed_packet_has_a_receipt(exchange):
    receipts = list(map(_pmts.read_receipt, exchange["receipts"]))
    assert receipts == [(1, Receipt(n + 1, (2,), ())) for n in range(20)]
    assert [receipt.payload for _, receipt in receipts] == [bytes([1, n]) * 10 for n in range(20)]


def test_each_refusal_is_published_with_its_reason_and_the_message(exchange):
    refusals = [(pmt.car(notice), _pmts.read_payload(notice).decode()) for notice in exchange["refused"]]
    field = lambda meta, key: pmt.dict_ref(meta, pmt.intern(key), pmt.PMT_F)  # noqa: E731
    sends = [(meta, reason) for meta, reason in refusals if str(field(meta, "port")) == "send"]
    assert len(sends) == 4
    assert "PDU of bytes" in sends[1][1] and str(field(sends[1][0], "message")) == "7"
    assert "not 0" in sends[2][1] and "not 2049" in sends[3][1]


def test_the_status_tells_of_the_queue_the_lock_and_the_neighbours(exchange):
    first, *_, last = map(pmt.to_python, exchange["status"])
    assert (first["address"], first["time"], first["locked"], first["queued"]) == (1, 0.1, False, 20)
    assert (last["state"], last["locked"], last["queued"]) == ("locked", True, 0)
    assert [(one["address"], one["delivery_rate"]) for one in last["neighbors"]] == [(2, 1.0)]


def test_the_mask_is_the_own_echo_and_erased_slots_have_no_effect(exchange):
    busy = []
    for message in exchange["slots"]:
        meta, values = _pmts.read_pdu(message)
        loud, erased = np.abs(values) > 0.3, meta["erased"] != 0
        # Until it sends data it may be probing, and a probe's pulses fall between two slots and erase both.
        assert (erased == loud).all() if busy else erased[loud].all()
        busy += [message] * bool(meta["erased"].reshape(-1, 96).any(axis=1).all())

    def decode(change, algorithm="bp"):
        top, decoder = gr.top_block(), gr_rodd.bp_decoder(algorithm=algorithm)
        debug = store(top, decoder, "messages")
        for message in busy[len(busy) // 2 - 3 :][:6]:  # The neighbour may start or finish sooner.
            meta, values = _pmts.read_pdu(message)
            change(values, meta["erased"])
            post(decoder, "slots", _pmts.pdu(meta, values))
        post(decoder, "system", pmt.cons(pmt.intern("done"), pmt.from_long(1)))
        top.run()
        return {(meta["frame"], meta["message"]) for meta, _ in map(pmt.to_python, stored(debug))}

    honest = decode(lambda values, erased: None)
    assert len(honest) > 96
    for garbage in (np.nan, 1e9):
        assert decode(lambda values, erased, garbage=garbage: np.putmask(values, erased, garbage)) == honest
    # Belief propagation would find the echo's slots again as outliers; the paper's decoder needs the mask.
    assert len(decode(lambda values, erased: None, "algorithm1") & honest) > 0.9 * len(honest)
    assert len(decode(lambda values, erased: erased.fill(0), "algorithm1") & honest) < 0.1 * len(honest)
    assert not decode(lambda values, erased: erased.fill(1))


def test_a_full_queue_refuses_aloud(caplog):
    top, radio = gr.top_block(), gr_rodd.transceiver(1)
    top.connect(blocks.vector_source_c([0] * 10_000), radio, blocks.null_sink(gr.sizeof_gr_complex))
    refused = store(top, radio, "refused")
    for _ in range(25):
        post(radio._sink, "send", byte_pdu(bytes(2048)))
    top.start()
    while refused.num_messages() + radio.status().queued < 25:
        threading.Event().wait(0.01)
    top.stop()
    top.wait()
    assert 0 < refused.num_messages() < 25
    assert all(b"queue is full" in _pmts.read_payload(notice) for notice in stored(refused))
    assert "transceiver 1 refused a message on 'send': the transmit queue is full" in caplog.text


def test_socket_pdu_works_as_it_is_and_the_flowgraph_stops_and_restarts():
    top, channel = gr.top_block(), gr_rodd.channel(2, 25, ideal=True)
    radios = [gr_rodd.transceiver(1), gr_rodd.transceiver(2)]
    link(top, channel, radios)
    with socket.create_server(("127.0.0.1", 0)) as server:
        client = network.socket_pdu("TCP_CLIENT", "127.0.0.1", str(server.getsockname()[1]))
        connection, _ = server.accept()
    arrived = threading.Event()
    tap = MessageTap(received=lambda message: _pmts.read_payload(message) == b"again" and arrived.set())
    top.msg_connect(client, "pdus", radios[0], "send")
    top.msg_connect(radios[1], "received", client, "pdus")
    top.msg_connect(radios[0], "received", tap, "received")
    top.start()
    try:
        with connection:
            connection.settimeout(PATIENCE)
            connection.sendall(b"over the air")
            assert connection.recv(100) == b"over the air"
            top.stop()
            top.wait()
            top.start()
            while not arrived.is_set():
                # The restart empties the buffers between the blocks, which the radios must recover from.
                if not radios[1].status().queued:
                    radios[1].send(b"again")
                arrived.wait(0.2)
    finally:
        top.stop()
        top.wait()


def test_a_slow_decoder_holds_back_a_file_instead_of_queueing_it(recording):
    backlog = []

    def dawdle(message):
        threading.Event().wait(0.1)
        backlog.append(slow.nmsgs(pmt.intern("slots")))

    top, receiver, slow = gr.top_block(), gr_rodd.erasure_receiver(), MessageTap(slots=dawdle)
    top.connect(blocks.file_source(gr.sizeof_gr_complex, recording), receiver)
    top.msg_connect(receiver, "slots", slow, "slots")
    top.run()
    assert len(backlog) > 12
    assert max(backlog) <= 4


def test_a_listening_transceiver_has_no_output_refuses_to_send_and_ends(recording):
    top, listener = gr.top_block(), gr_rodd.transceiver(None)
    top.connect(blocks.file_source(gr.sizeof_gr_complex, recording), listener)
    top.run()
    assert [neighbor.address for neighbor in listener.status().neighbors] == [7]
    assert listener.output_signature().max_streams() == 0
    with pytest.raises(InputError, match="only listens"):
        listener.send(b"hello")


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: gr_rodd.frame_source(0), "address"),
        (lambda: gr_rodd.transceiver(1, profile="bits=10,slots=8,duty=0.2"), "cannot spell"),
        (lambda: gr_rodd.transceiver(1, neighbors=[2, 2]), "duplicate"),
        (lambda: gr_rodd.erasure_receiver(1, sample_rate=10), "sample_rate"),
        (lambda: gr_rodd.bp_decoder(algorithm="guess"), "algorithm"),
        (lambda: gr_rodd.channel(0), "radios"),
        (lambda: gr_rodd.channel(2, snr_db="loud"), "snr_db"),
        (lambda: gr_rodd.channel(2, scenario="chain"), "scenario has 5"),
        (lambda: gr_rodd.traffic(2, load=2), "load"),
    ],
)
def test_bad_parameters_are_named(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


def test_the_transceiver_passes_its_access_to_its_node():
    assert gr_rodd.transceiver(7, access="tdma:7,8").address == 7
    with pytest.raises(InputError, match="radio 1 has no turn"):
        gr_rodd.transceiver(1, access="tdma:7,8")
