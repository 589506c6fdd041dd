"""Stock pymavlink through `rodd node --mavlink`, on three emulated Plutos with a key.

The vehicles and the ground station act at each step of the emulator's air, and arrivals are timed by the
samples that the ground's node has decoded. So a busy machine makes the test slower, and changes no figure.
"""

import asyncio
import contextlib
import json
import socket
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from pymavlink import mavutil
from pymavlink.dialects.v20 import common

from emulation import RODD, TIMEOUT, Command
from rodd.key_file import write_key
from rodd.sim.emulator.server import Emulator
from rodd.sim.scenario import Radio, Scenario, full_mesh

PARAMETERS, MOST_AIR_SECONDS = 100, 90
SLOWEST_LATENCY = 0.3  # that a node chooses by itself


@contextlib.contextmanager
def serving(emulator, over):
    """Until the end of the `with`. If the emulator fails, that sets `over` too."""
    ready, leaving = threading.Event(), threading.Event()

    async def serve():
        task = asyncio.create_task(emulator.serve(ready.set))
        while not (leaving.is_set() or task.done()):
            await asyncio.sleep(0.1)
        over.set()
        assert not task.done(), task.exception()

    with ThreadPoolExecutor() as pool:
        server = pool.submit(asyncio.run, serve())
        try:
            assert ready.wait(TIMEOUT)
            yield
        finally:
            leaving.set()
            server.result()


def connection(address, system):
    link = mavutil.mavlink_connection(address, source_system=system)
    link.mav, link.first_byte = common.MAVLink(link, system, 1), False  # MAVLink 2, whatever was imported
    return link


def unread(link):
    return list(iter(link.recv_msg, None))


class Vehicle:
    def __init__(self, system, port):
        self.system, self.link = system, connection(f"udpout:127.0.0.1:{port}", system)
        self.ticks, self.buffer_room = None, []

    def step(self, now):
        mav = self.link.mav
        if self.ticks != (ticks := int(now * 10)):
            self.ticks = ticks
            mav.global_position_int_send(round(now * 1000), *[123_456_789] * 4, 300, 300, 300, 9000)
            if ticks % 10 == 0:
                mav.heartbeat_send(common.MAV_TYPE_QUADROTOR, 0, 0, ticks, common.MAV_STATE_ACTIVE)
        for message in unread(self.link):
            if message.get_type() == "RADIO_STATUS":
                self.buffer_room.append(message.txbuf)
            elif message.get_type() == "PARAM_REQUEST_LIST" and message.target_system == self.system:
                for index in range(PARAMETERS):
                    mav.param_value_send(b"PARAM_%d" % index, index, 9, PARAMETERS, index)


class Ground:
    def __init__(self):
        self.link = connection("udpin:127.0.0.1:0", 255)
        self.heard, self.parameters, self.asked_at, self.done = [], [], None, threading.Event()

    def step(self, now):
        for message in unread(self.link):
            if message.get_srcSystem() in (1, 2):
                self.heard.append((now, message))
            if message.get_type() == "PARAM_VALUE":
                self.parameters.append(message.param_index)
        if self.asked_at is None and {1, 2} <= {message.get_srcSystem() for _, message in self.heard}:
            self.asked_at = now
            self.link.mav.param_request_list_send(1, 1)
        if PARAMETERS - 1 in self.parameters or now > MOST_AIR_SECONDS:
            self.done.set()


@pytest.mark.timeout(900)
@pytest.mark.slow
def test_positions_and_heartbeats_stay_fresh_while_the_ground_downloads_parameters(tmp_path):
    write_key(key := tmp_path / "key")
    radios = tuple(Radio(address, echo_db=50) for address in (1, 2, 3))
    emulator, ground = Emulator(Scenario(radios, full_mesh([1, 2, 3], 25)), port=0), Ground()
    with contextlib.ExitStack() as stack:
        stack.enter_context(serving(emulator, ground.done))

        def node(address, *options):
            radio = "--uri", emulator.uris[address - 1], "--freq", "915M", "--tx-latency", SLOWEST_LATENCY
            command = Command(
                *RODD, "node", *radio, "--address", address, "--key", key, "--mavlink", *options
            )
            return stack.enter_context(command)

        nodes = [node(1, "--udp-in", 0), node(2, "--udp-in", 0)]
        nodes.append(node(3, "--udp-out", ground.link.port.getsockname()[1], "--json"))
        ports = [int(one.expect(r"MAVLink in on 127\.0\.0\.1:(\d+)")[1]) for one in nodes[:2]]
        for one in nodes:
            one.expect("^locked")
        vehicles = [Vehicle(system, port) for system, port in enumerate(ports, 1)]
        with socket.socket(type=socket.SOCK_DGRAM) as stranger:
            stranger.sendto(b"not MAVLink", ("127.0.0.1", ports[1]))
        actors = (*vehicles, ground)
        emulator.channel.on_step.append(lambda _: [one.step(emulator.channel.time) for one in actors])
        ground.done.wait()
        assert [one.stop() for one in nodes] == [0, 0, 0]

    assert ground.parameters == list(range(PARAMETERS))
    assert "datagrams dropped: 1 malformed" in nodes[1].output
    assert min(vehicles[0].buffer_room) < 20 and min(vehicles[1].buffer_room) > 33

    lines = [json.loads(line) for line in nodes[2].lines if line.startswith("{")]
    decoded_at = {line["hex"]: line["time"] for line in lines if line["type"] == "packet"}
    times = [decoded_at[message.get_msgbuf().hex()] for _, message in ground.heard]
    # The node's clock began later than the air's. The promptest datagram shows by how much, at most.
    offset = min(now - time for (now, _), time in zip(ground.heard, times, strict=True))
    arrivals = [(time + offset, message) for time, (_, message) in zip(times, ground.heard, strict=True)]
    end = max(time for time, message in arrivals if message.get_type() == "PARAM_VALUE")
    print(f"{PARAMETERS} parameters in {end - ground.asked_at:.1f} s")
    for system in (1, 2):
        own = [(at, one) for at, one in arrivals if one.get_srcSystem() == system and at > ground.asked_at]
        beats = [at for at, one in own if one.get_type() == "HEARTBEAT"]
        gap = max(np.diff([ground.asked_at, *beats, end]))
        positions = [(at, one.time_boot_ms / 1000) for at, one in own if hasattr(one, "lat")]
        arrived, made = np.transpose(positions)
        ages, held = arrived - made, arrived[1:] - made[:-1]
        print(
            f"vehicle {system}: {len(ages)} positions, {np.median(ages):.2f} s old and at most "
            f"{max(ages):.2f} s; at most {max(held):.2f} s when the next came; "
            f"longest heartbeat gap {gap:.2f} s"
        )
        assert 2 < len(ages) / (end - ground.asked_at) < 9  # Ten a second do not fit.
        assert 0 < min(ages) < max(ages) < 1 and gap < 2
