"""The link's one queue."""

import pytest

from link_air import Air, room
from rodd import QueueFullError
from rodd.link.flows import MOST_BYTES, STALE_SECONDS, Entry
from rodd.link.queue import FairQueue


def offer(queue, flow, *sizes, now=0):
    entries = [Entry((flow, n), size, size, now, stream=flow, is_first=not n) for n, size in enumerate(sizes)]
    queue.offer(flow, entries, now)


def take(queue, now=0):
    turn = queue.take(now)
    return turn and turn[1].item


def drain(queue, now=0):
    return list(iter(lambda: take(queue, now), None))


def test_a_ping_does_not_wait_behind_a_download():
    queue = FairQueue(512)
    offer(queue, "download", *[1500] * 10)
    queue.take(0)
    offer(queue, "ping", 84)
    assert take(queue) == ("ping", 0)


def test_flows_share_by_bytes_and_each_keeps_its_order():
    queue = FairQueue(512)
    offer(queue, "large", *[1500] * 10), offer(queue, "small", *[150] * 100)
    taken = drain(queue)
    assert [n for flow, n in taken if flow == "small"] == list(range(100))
    assert sum(flow == "large" for flow, _ in taken[:55]) in (5, 6) and queue.count == queue.cost == 0


def test_a_flow_gains_no_turns_by_never_having_two_waiting():
    queue, taken = FairQueue(512), ["sly"]
    offer(queue, "steady", *[1000] * 20)
    for _ in range(12):
        if taken[-1] == "sly":
            offer(queue, "sly", 1000)
        taken.append(take(queue)[0])
    assert taken[1:].count("sly") in (5, 6, 7)


def test_what_was_offered_goes_stale_or_overflows_and_what_was_sent_never_does():
    queue = FairQueue(512)
    for number in range(500):
        offer(queue, "flood", 1000)
        queue.put("kept", Entry(number, 1000, 1000, 0))
    assert queue.cost == 500_000 + MOST_BYTES
    queue.age(STALE_SECONDS + 0.1)
    assert queue.dropped == 500 and drain(queue, now=99) == list(range(500))


def test_codel_drops_ever_faster_from_a_standing_queue_and_nothing_from_a_burst():
    def drops(rounds):
        queue, times = FairQueue(512), []
        for _ in range(30):
            offer(queue, "tcp", 1500)
        for step in range(rounds + 30):
            if step < rounds:
                offer(queue, "tcp", 1500, now=step / 50)
            queue.take(step / 50)
            times += [step] * (queue.dropped - len(times))
        return times

    standing = drops(300)
    assert (
        not drops(0) and len(standing) > 10 and standing[1] - standing[0] > 2 * (standing[10] - standing[9])
    )


def test_a_scan_of_many_ports_does_not_starve_a_stream():
    air, ports = Air(room(2), pace=15_000), iter(range(10**6))
    for step in range(100):
        for _ in range(40):
            air.links[1].offer([bytes(44)], next(ports))
        air.links[1].offer([bytes([step]) * 160], "voice")
        air.run(0.04)
    air.run(0.3)
    assert air.links[1].dropped > 500 and sum(len(one) == 160 for one in air.payloads(2)) >= 97


def test_overload_drops_whole_datagrams_and_not_their_fragments():
    air = Air(room(2), pace=15_000)
    for number in range(80):
        air.links[1].offer([bytes([number]) * 1400] * 6, "udp")
        air.run(0.12)
    air.run(4)
    numbers = [payload[0] for payload in air.payloads(2)]
    assert air.links[1].dropped > 40 and {numbers.count(number) for number in numbers} == {6}


def test_a_file_that_fills_its_flow_shuts_out_neither_ip_nor_chat():
    air = Air(room(2))
    with pytest.raises(QueueFullError):
        while True:
            air.links[1].send(bytes(2000), "kiss")
    air.run(1)
    air.links[1].send(b"chat", "chat"), air.links[1].offer([b"ping"], "ip")
    air.run(0.5)
    assert {b"chat", b"ping"} < set(air.payloads(2)) and air.links[1].wait_of("kiss") > 40


def test_repaired_tcp_is_spared_in_a_burst_and_its_repeats_go_in_pairs():
    air = Air(room(3), lambda sender, receiver, packet: sender == 1 and len(air.sent[1]) == 1)
    air.run(0.2)
    for number in range(25):
        air.links[1].offer([b"%1500d" % number], "tcp", to=2, in_order=True)
        air.links[3].offer([b"%1500d" % number], "udp", to=2)
    air.run(3)
    assert air.links[1].dropped == 0 < air.links[3].dropped
    assert sum(one.data.endswith(b" 0") for one in air.sent[1]) == 3
