"""The Qt panels, given messages directly. Qt has a process to itself."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from emulation import TIMEOUT

SESSION = """
import threading
import numpy as np, pmt
from gnuradio import blocks, gr, rodd
from gnuradio.rodd import _pmts
from gnuradio.rodd.panels import qt
from PyQt5 import Qt
from block_helpers import crowd_superframe
from rodd import Receipt
from rodd.receive.status import Neighbor, Status
from rodd.sim.traffic import message_for
application = Qt.QApplication([])

plot, chat = qt.neighbor_plot(), qt.chat_box()
crowd = tuple(Neighbor(n, 20.0, 0.0, 0.01, 0.5 if n == 40 else 1.0) for n in range(2, 66))
plot._history.append((1.0, Status("locked", crowd)))
plot._draw()
print("plot:", plot.legend.text())
chat._note_receipt(_pmts.pdu({"sender": 1, "ticket": 1, "delivered": (2,), "missed": (3,)}, b"hello"))
chat._note_receipt(_pmts.receipt_pdu(Receipt(2, (), (), b"only left"), 1, confirm=False))
print("chat:", *chat._unshown)

meter = qt.message_meter()
heard = np.array([message_for(40, frame, 10) for frame in range(100, 110)], np.uint16) ^ (np.arange(10) < 3)
confidence = np.where(np.arange(10) % 8 == 0, 0.5, 1.0)
meter._mark(_pmts.pdu({"first_frame": 100, "addresses": np.array([40]), "confidence": confidence}, heard))
meter._note_status(_pmts.encode(Status("locked", crowd[38:39], warnings=("a <b>",))))
meter._draw()
print("meter:", meter.label.text())

def colors():
    image = view.chart.grab().toImage().convertToFormat(Qt.QImage.Format_RGB32)
    pixels = np.frombuffer(image.constBits().asstring(image.byteCount()), np.uint32)
    values, counts = np.unique(pixels, return_counts=True)
    return sum(Qt.QColor(int(value)).saturationF() > 0.6 for value in values[counts > 200])

def give(message):
    view._handlers["slots"](message)
    view._draw()
    return view.summary.text()

view = qt.decoder_view(profile="crowd")
view.widget.resize(1100, 800)
view.widget.show()
many, few = (_pmts.slots_pdu(crowd_superframe(np.linspace(10, 40, count))[0]) for count in (32, 2))
print("view:", give(many))
print("colors:", colors())
view.chart._point_at(view.chart.height() / 2)
print("picked:", colors())
view.hold.setChecked(True)
print("held:", give(few))
view.hold.setChecked(False)
view._unread.clear()
print("released:", give(few))
view._shown_at -= 10
view._draw()
print("stale:", view.summary.text(), view.chart.frame)
print("bad:", give(pmt.PMT_NIL))

# Its thread is stuck, with a backlog.
top, receiver, free = gr.top_block(), rodd.erasure_receiver(), threading.Event()
stuck = qt.decoder_view()
stuck._handle_slots = lambda message: free.wait()
top.connect(blocks.null_source(8), blocks.throttle(8, 1e3), receiver)
top.msg_connect(receiver, "slots", stuck, "slots")
top.start()
while not receiver.own_subscribers("slots"):
    free.wait(0.01)
for _ in range(10):
    receiver.publish("slots", few)
rodd._block._PATIENCE_SECONDS = 1e9
waiting = threading.Thread(target=receiver.wait_for_subscribers, args=["slots"], daemon=True)
waiting.start()
waiting.join(20)
print("waits:", waiting.is_alive(), stuck.nmsgs(pmt.intern("slots")) > 5)
free.set()
top.stop()
top.wait()
"""


@pytest.fixture(scope="module")
def shown():
    support = str(Path(__file__).parents[1] / "support")
    paths = os.pathsep.join(filter(None, [support, os.environ.get("PYTHONPATH")]))
    environment = {**os.environ, "QT_QPA_PLATFORM": "offscreen", "PYTHONPATH": paths}
    result = subprocess.run(
        [sys.executable, "-c", SESSION], env=environment, capture_output=True, text=True, timeout=TIMEOUT
    )
    assert result.returncode == 0 and "Traceback" not in result.stderr, result.stderr
    return dict(line.split(": ", 1) for line in result.stdout.splitlines())


def test_the_neighbour_plot_shows_the_worst_of_a_crowd(shown):
    assert "radio 40<" in shown["plot"] and "more neighbours" in shown["plot"]
    assert shown["plot"].count("<br>") < 16


def test_the_chat_box_tells_of_a_line_that_did_not_arrive(shown):
    assert shown["chat"] == "not delivered to 3: hello"


def test_the_meter_counts_an_unsure_message_as_neither_right_nor_wrong(shown):
    assert "60.0% right, 2 wrong" in shown["meter"] and "a &lt;b&gt;" in shown["meter"]


def test_the_decoder_view_gives_each_of_32_neighbours_a_colour_and_can_pick_one_out(shown):
    assert "32 of 32 neighbours, with 12 of the 112 slots erased" in shown["view"]
    assert (int(shown["colors"]), int(shown["picked"])) == (32, 1)


def test_the_decoder_view_holds_a_frame_only_when_asked_to(shown):
    assert shown["held"] == shown["view"] and "2 of 2" in shown["released"]
    assert shown["stale"].startswith("No frames") and shown["stale"].endswith("None")


def test_the_decoder_view_says_why_it_cannot_show_a_message(shown):
    assert "expected a PDU" in shown["bad"]


def test_no_radio_waits_for_a_decoder_view(shown):
    assert shown["waits"] == "False True"
