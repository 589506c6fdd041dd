"""Greet the neighbours twice a second, and say who got it: python confirmed_chat.py URI FREQUENCY ADDRESS"""

import itertools
import sys
import time

import rodd

with rodd.connect(sys.argv[1], float(sys.argv[2]), address=int(sys.argv[3])) as radio:
    for number in itertools.count():
        radio.send(b"hello %d" % number, confirm=True)
        time.sleep(0.5)
        while packet := radio.receive(timeout=0):
            print(f"from {packet.source}: {packet.payload} at {packet.snr_db:.0f} dB")
        for receipt in radio.receipts():
            print(f"{receipt.payload} reached {receipt.delivered} and missed {receipt.missed}")
