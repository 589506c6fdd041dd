"""A ground station, in stock pymavlink: python mavlink_ground.py udpin:127.0.0.1:PORT

It downloads the parameters of vehicle 1, and says how fresh each mavlink_vehicle.py stayed meanwhile.
"""

import os
import statistics
import sys
import time
from collections import defaultdict
from itertools import pairwise

os.environ["MAVLINK20"] = "1"
from pymavlink import mavutil

RETRY_SECONDS = 5

link = mavutil.mavlink_connection(sys.argv[1], source_system=255)
while link.wait_heartbeat().get_srcSystem() != 1:
    pass
print("vehicle 1 is there; asking for its parameters", flush=True)

start, progress_at = time.time(), 0.0
parameters, total = {}, None
ages, heartbeats = defaultdict(list), defaultdict(list)
while len(parameters) != total:
    if time.time() > progress_at + RETRY_SECONDS:
        link.mav.param_request_list_send(1, 1)
        progress_at = time.time()
    message = link.recv_match(blocking=True, timeout=1)
    kind, now = message and message.get_type(), time.time()
    if kind == "PARAM_VALUE":
        parameters[message.param_id], total, progress_at = message.param_value, message.param_count, now
    elif kind == "GLOBAL_POSITION_INT":
        ages[message.get_srcSystem()].append((now * 1000 - message.time_boot_ms) % 2**32 / 1000)
    elif kind == "HEARTBEAT":
        heartbeats[message.get_srcSystem()].append(now)

print(f"{total} parameters in {now - start:.0f} s")
for system, age in sorted(ages.items()):
    gap = max(later - earlier for earlier, later in pairwise([start, *heartbeats[system], now]))
    print(
        f"vehicle {system}: {len(age) / (now - start):.1f} positions a second, "
        f"{statistics.median(age):.2f} s old and at most {max(age):.2f} s; longest heartbeat gap {gap:.1f} s"
    )
