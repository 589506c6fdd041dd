"""A pretend drone, in stock pymavlink: python mavlink_vehicle.py udpout:127.0.0.1:PORT SYSTEM_ID

It streams a position at 10 Hz and a heartbeat at 1 Hz, and answers a request for its 100 parameters.
"""

import itertools
import os
import sys
import time

os.environ["MAVLINK20"] = "1"
from pymavlink import mavutil

PARAMETERS = 100

system = int(sys.argv[2])
link = mavutil.mavlink_connection(sys.argv[1], source_system=system, source_component=1)
start = time.monotonic()
for tick in itertools.count():
    time.sleep(max(start + tick / 10 - time.monotonic(), 0))
    if tick % 10 == 0:
        link.mav.heartbeat_send(mavutil.mavlink.MAV_TYPE_QUADROTOR, 0, 0, 0, mavutil.mavlink.MAV_STATE_ACTIVE)
    # The time of day stands for the time since boot, so that the ground can tell a position's age.
    now_ms = int(time.time() * 1000) % 2**32
    link.mav.global_position_int_send(
        now_ms, 473_977_420 + tick, 85_455_940, 520_000, 30_000, 100, 0, 0, 9000
    )
    while request := link.recv_match(type="PARAM_REQUEST_LIST"):
        for index in range(PARAMETERS * (request.target_system == system)):
            kind = mavutil.mavlink.MAV_PARAM_TYPE_REAL32
            link.mav.param_value_send(b"PARAM_%d" % index, index, kind, PARAMETERS, index)
