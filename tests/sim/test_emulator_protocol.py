"""The iiod parser, given any words in any pieces."""

import asyncio
from unittest.mock import AsyncMock, Mock

from hypothesis import given
from hypothesis import strategies as st

from rodd.radio.pluto import facts
from rodd.sim.channel import Channel
from rodd.sim.emulator.iiod import IiodSession
from rodd.sim.emulator.pluto import EmulatedPluto
from rodd.sim.scenario import Radio, Scenario

VERBS = ["READ", "write", "OPEN", "CLOSE", "SET", "WRITEBUF", "GETTRIG", "ZPRINT"]
DEVICES = [facts.PHY, facts.RECEIVER, facts.TRANSMITTER, "nothing"]
PATHS = ["OUTPUT TX_LO frequency", "INPUT voltage0 hardwaregain", "DEBUG direct_reg_access", "BUFFERS_COUNT"]
WORDS = st.sampled_from([*PATHS, "-1", "0", "3", "8", "1e999", "9" * 30, "CYCLIC", "é\0"])
COMMANDS = st.builds(
    lambda verb, device, words: " ".join([verb, device, *words]) + "\r\n",
    st.sampled_from(VERBS),
    st.sampled_from(DEVICES),
    st.lists(WORDS, max_size=3),
)


async def replies(data, piece):
    pluto = EmulatedPluto(1, Channel(Scenario((Radio(1, start=0.0),))).radios[0])
    reader, writer = asyncio.StreamReader(), Mock(drain=AsyncMock(), is_closing=lambda: False)
    serving = asyncio.create_task(IiodSession(pluto, reader, writer).serve())
    for start in range(0, len(data), piece):
        reader.feed_data(data[start : start + piece])
        await asyncio.sleep(0)
    reader.feed_eof()
    await serving
    assert pluto.receiver.buffer is None
    assert pluto.transmitter.buffer is None
    return b"".join(call.args[0] for call in writer.write.call_args_list)


@given(st.lists(COMMANDS, min_size=1, max_size=12), st.integers(1, 20))
def test_replies_do_not_depend_on_the_pieces_and_no_buffer_is_left_open(commands, piece):
    data = "".join([f"OPEN {facts.TRANSMITTER} 8 00000003\r\n", *commands]).encode()
    whole = asyncio.run(replies(data, len(data)))
    assert whole.startswith(b"0\n")
    assert asyncio.run(replies(data, piece)) == whole
