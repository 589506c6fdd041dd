"""`--mavlink`, on a node's real queue. tests/system/test_mavlink_on_radios.py puts it on the air."""

import contextlib
import re
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymavlink.dialects.v20 import all as dialect

from console_helpers import Pipe, UdpProgram, packet, wait_for
from rodd import Node, Receipt, RoddError
from rodd.console import FrontEnd
from rodd.host import mavlink
from rodd.host.sockets import LOOPBACK, Endpoint
from rodd.host.station import LinkStation
from rodd.host.udp import MalformedDatagramError, UdpSockets

IDS = {kind.msgname: number for number, kind in dialect.mavlink_map.items()}


def framed(number, payload=b"\1", system=1):
    """A MAVLink 2 message with a good checksum, whatever its payload."""
    body = bytes([len(payload), 0, 0, 0, system, 1]) + number.to_bytes(3, "little") + payload
    extra = dialect.mavlink_map[number].crc_extra if number in dialect.mavlink_map else 0
    return b"\xfd" + body + dialect.x25crc(body + bytes([extra])).crc.to_bytes(2, "little")


def packed(name, *fields, system=1, **options):
    sender = dialect.MAVLink(None, system, 1)
    return bytes(getattr(sender, f"{name}_encode")(*fields).pack(sender, **options))


def position(time, system=1):
    return packed("global_position_int", time, *[1] * 8, system=system)


def command(number):
    return packed("command_long", 1, 1, number, *[0] * 8)


def parameter(index):
    return packed("param_value", b"P%d" % index, 1.0, 9, 100, index)


def bridged(notice=print, **sending):
    node = Node(1)
    station = LinkStation(node.link, node.status, **sending)
    return node, mavlink.MavlinkBridge(station, UdpSockets(None, None, True, notice))


def sent_by(node):
    return [one.data for one in iter(lambda: node.link.pull(0), None)]


def room(bridge):
    (message,) = bridge.parse(bridge.radio_status())
    assert (message.get_type(), message.get_srcComponent()) == ("RADIO_STATUS", 68)
    return message.txbuf


@pytest.mark.parametrize(
    ("flow", "names"),
    {
        "heartbeats": "HEARTBEAT",
        "streams": "GLOBAL_POSITION_INT ATTITUDE SYS_STATUS VFR_HUD MISSION_CURRENT BATTERY_STATUS TIMESYNC "
        "MANUAL_CONTROL RC_CHANNELS_OVERRIDE SET_POSITION_TARGET_LOCAL_NED SET_ATTITUDE_TARGET ADSB_VEHICLE",
        "commands": "COMMAND_LONG COMMAND_INT COMMAND_ACK SET_MODE MISSION_COUNT MISSION_ITEM_INT "
        "MISSION_ACK MISSION_ITEM_REACHED PARAM_SET PARAM_REQUEST_LIST STATUSTEXT AUTOPILOT_VERSION",
        "transfers": "PARAM_VALUE PARAM_EXT_VALUE LOG_DATA LOG_ENTRY FILE_TRANSFER_PROTOCOL",
        "feeds": "GPS_RTCM_DATA TUNNEL",
    }.items(),
)
def test_each_kind_of_message_has_its_flow(flow, names):
    _, bridge = bridged()
    found = {name: mavlink.flow_of(*bridge.parse(framed(IDS[name]))) for name in names.split()}
    assert found == dict.fromkeys(names.split(), flow)


def test_only_the_same_stream_of_the_same_sender_is_replaced_and_the_rest_keeps_its_order():
    node, bridge = bridged()
    batteries = [packed("battery_status", number, 0, 0, 0, [1] * 10, 1, 1, 1, 1) for number in (0, 1)]
    sticks = [packed("manual_control", target, 1, 1, 1, 1, 1) for target in (1, 2)]
    apart = [position(3), position(1, system=2), *batteries, *sticks, framed(0xABCDE), framed(0xABCDE, b"\2")]
    commands, parameters = [command(number) for number in range(3)], [parameter(index) for index in range(30)]
    bridge.take(position(1) + position(2) + packed("radio_status", *[1] * 7))
    bridge.take(b"".join([*parameters, *apart, *commands]))
    sent = sent_by(node)
    assert sorted(sent) == sorted(apart + commands + parameters) and node.status().replaced == 2
    assert [one for one in sent if one in commands] == commands
    assert [one for one in sent if one in parameters] == parameters
    assert sent.index(commands[-1]) < sent.index(parameters[15])


def test_a_heartbeat_does_not_wait_its_turn_among_the_streams():
    node, bridge = bridged()
    heartbeat = packed("heartbeat", 2, 0, 0, 0, 4)
    bridge.take(b"".join(position(1, system) for system in range(1, 30)) + heartbeat)
    assert sent_by(node).index(heartbeat) < 5


def test_after_an_outage_no_old_command_or_position_is_sent_but_a_download_is():
    node, bridge = bridged()
    bridge.take(command(400) + position(1) + parameter(0))
    for _ in range(round(mavlink.COMMAND_LIFETIME) + 1):
        node.link.advance(1.0, node.link.medium)
    node.receive(np.zeros(10, np.complex64))
    assert sent_by(node) == [parameter(0)]
    assert [receipt.payload for receipt in node.receipts() if receipt.expired] == [command(400)]


def test_radio_status_slows_streams_without_stopping_parameters_and_follows_the_backlog():
    node, bridge = bridged()
    bridge.take(position(0))
    assert room(bridge) > 90
    bridge.take(b"".join(map(position, range(1, 20))))
    assert 33 < room(bridge) < 35
    sent_by(node)
    assert room(bridge) > 90
    bridge.take(b"".join(map(parameter, range(100))))
    assert room(bridge) == 0


def test_radio_status_is_in_version_1_for_a_program_that_speaks_only_that():
    _, bridge = bridged()
    bridge.take(packed("heartbeat", 2, 0, 0, 0, 4, force_mavlink1=True))
    assert bridge.radio_status()[0] == dialect.PROTOCOL_MARKER_V1
    bridge.take(position(0))
    assert bridge.radio_status()[0] == dialect.PROTOCOL_MARKER_V2


@pytest.mark.parametrize("way", ["take", "broadcast"])
@pytest.mark.parametrize("is_known", [True, False])
def test_signed_messages_from_either_side_bring_one_warning(way, is_known):
    signer, notices = dialect.MAVLink(None, 1, 1), []
    signer.signing.secret_key, signer.signing.sign_outgoing = bytes(32), True
    signed = bytes(signer.command_ack_encode(400, 0).pack(signer))
    if not is_known:
        signed = signed[:7] + (0xABCDE).to_bytes(3, "little") + signed[10:]
    node, bridge = bridged(notices.append)
    give = getattr(bridge, way)
    version_1 = dialect.MAVLink(None, 1, 1)
    version_1.seq = 1  # It lies where version 2 has the flag for a signature.
    give(position(1) + bytes(version_1.command_ack_encode(400, 0).pack(version_1, force_mavlink1=True)))
    assert not notices
    give(command(1) + signed)
    give(signed)
    assert len(notices) == 1 and "signing" in notices[0] and "--key" in notices[0]
    assert sent_by(node).count(signed) == (2 if way == "take" else 0)


MESSAGES = st.builds(framed, st.sampled_from(sorted(IDS.values())), st.binary(min_size=1, max_size=255))
NODE, BRIDGE = bridged()


@given(st.lists(MESSAGES, min_size=1, max_size=3), st.data())
def test_whole_messages_cross_unchanged_and_a_damaged_datagram_sends_nothing(messages, data):
    whole = b"".join(messages)
    assert [bytes(one.get_msgbuf()) for one in BRIDGE.parse(whole)] == messages
    BRIDGE.take(whole)
    assert set(sent_by(NODE)) <= set(messages)
    cut = whole[: -data.draw(st.integers(1, len(messages[-1]) - 1))]
    for damaged in (cut, whole + b"\0", b"\0" + whole, whole[:-1] + bytes([whole[-1] ^ 1])):
        with pytest.raises(MalformedDatagramError):
            BRIDGE.take(damaged)
    assert not sent_by(NODE)


@given(st.sampled_from([b"", b"\xfd", b"\xfe"]), st.binary(max_size=40))
def test_junk_never_raises(start, rest):
    assert b"".join(one.get_msgbuf() for one in BRIDGE.parse(start + rest)) in (b"", start + rest)


def test_both_programs_get_mavlink_and_radio_status_and_the_user_gets_the_rest():
    node = Node(1)
    with contextlib.closing(Pipe()) as output, UdpProgram() as autopilot, UdpProgram() as ground:
        ports = {"udp_in": Endpoint(LOOPBACK, 0), "udp_out": ground.address, "mavlink": True}
        streams = 0, output.into, output.into
        with FrontEnd([LinkStation(node.link, node.status)], chat=False, streams=streams, **ports) as front:
            for datagram in (b"junk", b"more junk", position(1)):
                autopilot.sendto(datagram, front.udp[0].inward)
            wait_for(lambda: node.queued)
            front.deliver(0, packet(b"a line of chat"))
            front.deliver(0, packet(command(1)))
            front.report(0, Receipt(1, (), (), command(2)))
            front.report(0, Receipt(2, (), (), command(3), expired=True))
            for program in (autopilot, ground):
                kinds = set()
                while len(kinds) < 2:
                    kinds.add(dialect.MAVLink(None).decode(bytearray(program.recv(999))).get_type())
                assert kinds == {"COMMAND_LONG", "RADIO_STATUS"}
        assert [line for line in output.text().splitlines() if line.startswith("7:")] == ["7: a line of chat"]
        assert re.findall("^not .*", output.text(), re.M) == ["not sent within its lifetime: COMMAND_LONG"]
        assert "datagrams dropped: 2 malformed" in output.text()


def test_without_pymavlink_it_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, dialect.__name__, None)
    with pytest.raises(RoddError, match=r"install .*pymavlink"):
        bridged()
