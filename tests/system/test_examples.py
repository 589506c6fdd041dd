"""The scripts in examples/, run as a user would run them."""

import re
import runpy
from pathlib import Path

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_every_radio_hears_the_bare_messages_of_the_others(capsys):
    runpy.run_path(str(EXAMPLES / "bare_messages.py"), run_name="__main__")
    heard = re.findall(r"(\d+) heard (\d+) from (\d+)", capsys.readouterr().out)
    assert sorted(heard) == [
        (to, f"{source}0{count}", source)
        for to in "1234"
        for source in "1234"
        if source != to
        for count in "012"
    ]


def test_the_short_decoder_comes_near_ours(capsys):
    runpy.run_path(str(EXAMPLES / "own_decoder.py"), run_name="__main__")
    rows = re.findall(r"(\w+)\S* +(\d+) slots: missed (\d+) of (\d+)", capsys.readouterr().out)
    rate = {(name, slots): int(misses) / int(links) for name, slots, misses, links in rows}
    assert 0.01 < rate["Greedy", "200"] < 2 * rate["bp", "200"] < 0.06
    assert rate["Greedy", "280"] < rate["Greedy", "200"] / 2
