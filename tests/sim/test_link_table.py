"""Tables of measured links: read rightly, or refused with the cause."""

import csv
import gzip
import io
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rodd import InputError
from rodd.sim.scenario import load_scenario, parse_scenario
from rodd.sim.scenario.link_table import read_links

ROWS = "1,2,-75\n2,3,-85\n"


def snrs(text, **options):
    return {link.between: link.snr_db for link in read_links(text, -100, 10, **options).links}


@pytest.mark.parametrize(
    "text",
    [
        "src,dst,rssi\n1,2,-70\n2,1,-80\n2,3,-85\n1,3,NaN\n1,3,0\n",
        "# a logger's note\nTime;TX node;RX node;Mean RSSI (dBm)\n0;n1;n2;-75,0\n1;n2;n10;-85 dBm\n",
        "from\tto\tsnr_db\n1.0\t2.00E+00\t25\n3\t2\t15\n\n",
        '"a","b","path loss"\n1,2,85\n2,3,95',
        "# src  dst  rssi\n 1  2  -75\n 2  3  -85\n",
        'src,dst,"Distance, m",snr,channel\n1,2,5,25,11\n2,3,9,15,11\n',
        "src,dst,last_rssi,loss (%)\n1,2,-75,25\n2,3,-85,40\n",
        "src,dst,last_rssi,loss\n1,2,-75,25\n2,3,-85,40\n",
        "node1,node2,tx,rx,rssi\n1,2,100,98,-75\n2,3,100,91,-85\n",
        "node_a,node_b,tx_dbm,rx_dbm,path_loss\n1,2,14,-60,85\n2,3,14,-70,95\n",
        "source,from,to,rssi\nlog,1,2,-75\nlog,2,3,-85\n",
        "src,dst,sender,receiver,rssi\n1,9,1,2,-75\n1,9,2,3,-85\n",
        "src,dst,src_mac,dst_mac,rssi\n1,2,aa,bb,-75\n2,3,bb,cc,-85\n",
        "mac,srcmac,rssi\n" + ROWS,
        "mac,neighborMac,rssi\n" + ROWS,
        '{"location": "hall", "channels": [11, 12]}\nsrc,dst,mean_rssi\n' + ROWS,
        "src,dst,rssi\n#1,#2,-75\nbase,#2,-85\n# and a comment\n",
        "src,dst,rssi\n#1,3,-20\n" + ROWS + "src,dst,rssi\n" + ROWS,
        'note,src,dst,rssi\n"two\nlines",1,2,-75\n"6"" wall" ,2,3,-85\n',
    ],
)
def test_a_table_is_read_as_people_write_it(text):
    assert snrs(text) == {(1, 2): 25, (2, 3): 15}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('src,dst,rssi,note\n1,2,-60,"wall\n2,3,-70,x\n', "line 2: a quote is left open"),
        ('src,note,dst,rssi\n1,"wall,2,-60\n2,6",3,-70\n', "line 2: a quote is left open"),
        (
            "a,b,tx,rx,rssi\n1,2,100,98,-60\n2,3,100,91,-70\n",
            "not clear whether 'a' and 'b' or 'tx' and 'rx'",
        ),
        ("src,dst,rssi,rssi\n1,2,-60,-70\n", "not clear whether 'rssi' or 'rssi' .* rssi=3"),
        ("src,dst,loss\n1,2,12\n2,3,17\n", "may count lost packets"),
        ("src,dst,signal (%)\n1,2,50\n", "it needs headings .* 'signal"),
        ("src,dst,rssi\n1,2,70\n2,3,80\n", "line 2: 70 cannot be the signal strength .* too many"),
        ("tx,rx,snr\n1,2,21,5", "line 2: it has more than the 3 columns"),
        ("src,dst,snr\n1,2,9\n#REF!,3,9", "line 3: '#REF!' names no radio"),
        ("src,dst,snr\n1,2,9\n,3,9", "line 3: '' names no radio"),
        ("src,dst,snr\n1,2,good", "line 2: 'good' is not a number"),
        ("PK\3\4\24\0\0", "save a spreadsheet as CSV"),
    ],
)
def test_what_is_doubtful_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        snrs(text)


def test_strays_are_counted_and_an_snr_of_zero_is_kept():
    table = read_links("src,dst,rssi\n" + ROWS * 20 + "1,2,29\n2,3,-999\n", -100, 0)
    assert [link.snr_db for link in table.links] == [25, 15]
    assert "impossible readings are left out (2 of 42); line 42: 29" in table.notices[1]
    assert snrs("tx,rx,snr\n1,2,0,,") == {(1, 2): 0}


def test_too_many_radios_are_refused_unless_some_are_to_be_kept():
    text = "src,dst,snr\n5,7,3\n" + "".join(f"200,{n},20\n" for n in range(1, 140))
    with pytest.raises(InputError, match=r"140 radios.* keep=128"):
        snrs(text)
    assert snrs(text, keep=3) == {(5, 7): 3, (5, 200): 20, (7, 200): 20}


@pytest.mark.parametrize("encoding", ["cp1251", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_content_tells_the_format(tmp_path, encoding, pack):
    text = "src;dst;rssi\r\nОфис;Кухня;-60\r\nОфис;Гараж;-90\r\nКухня;Гараж;-75\r\n"  # noqa: RUF001
    (path := tmp_path / "survey.dat").write_bytes(pack(text.encode(encoding)))
    assert sorted(link.snr_db for link in load_scenario(path).links) == [14, 29, 44]


def test_a_packed_file_is_held_to_the_limit_of_size(tmp_path, monkeypatch):
    monkeypatch.setattr("rodd.sim.scenario.text.MAX_DATA_BYTES", 1000)
    packed = gzip.compress(("src,dst,rssi\n" + ROWS * 1000).encode())
    for data, cause in ((packed, "more than 1,000 bytes"), (packed[:30], "packing is damaged")):
        (path := tmp_path / "survey.gz").write_bytes(data)
        with pytest.raises(InputError, match=cause):
            load_scenario(path)


def test_columns_can_be_named_in_a_scenario_file_and_after_the_tables_name(tmp_path):
    (path := tmp_path / "survey.csv").write_text("Von,Nach,src,dst,snr,Pegel\n1,2,7,8,3,-75\n2,3,7,8,3,-85\n")
    text = 'link_table = "survey.csv"\nnoise_dbm = -100\n'
    text += 'columns = {sender = "von", receiver = 2, rssi = "Pegel"}'
    scenario = parse_scenario(text.encode(), tmp_path)
    assert [(link.between, link.snr_db) for link in scenario.links] == [((1, 2), 25), ((2, 3), 15)]
    assert load_scenario(f"{path}:sender=von,receiver=2,rssi=Pegel,noise_dbm=-100") == scenario
    assert snrs("My survey\n" + ROWS, named={"sender": 1, "receiver": 2, "rssi": 3}) == {
        (1, 2): 25,
        (2, 3): 15,
    }
    with pytest.raises(InputError, match="you named rssi = 'Level'"):
        load_scenario(f"{path}:rssi=Level")


def test_it_says_once_what_it_read_renamed_and_left_out(tmp_path, caplog):
    path = tmp_path / "survey.CSV"
    path.write_text(
        "tx,rx,rssi\nOffice,garage,-80\ngarage,office,0\no\ufb03ce,Lab\x1b,-90\nOffice,garage,\n", "utf-8"
    )
    scenario, _ = load_scenario(path), load_scenario(path)
    assert [(link.between, link.snr_db) for link in scenario.links] == [((1, 3), 24), ((2, 3), 14)]
    read, left_out, renamed = caplog.messages
    assert read.endswith("'tx' and 'rx' are read as the radios, and 'rssi' as the signal strength in dBm")
    assert left_out.endswith("left out (2)") and renamed.endswith("1 'garage', 2 'lab\\x1b', 3 'office'")


def test_the_frozen_scenario_of_version_3_opens_with_its_table():
    scenario = load_scenario(Path(__file__).parents[1] / "data/scenario-v3.toml")
    assert scenario.addresses == [1, 2, 3] and str(scenario.profile) == "crowd"
    assert sorted(link.snr_db for link in scenario.links) == [10, 25]
    assert scenario.radios[0].overload_recovery == 3e-6


@given(
    st.permutations(range(4)),
    st.sampled_from(",;\t|"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.lists(st.text('xyé ,;"\t\n'), min_size=2, max_size=2),
)
def test_whatever_a_csv_writer_writes_is_read_back(order, delimiter, quoting, notes):
    rows = [["src", "dst", "rssi", "note, or remark"], [1, 2, -75, notes[0]], [2, 3, -85, notes[1]]]
    writer = csv.writer(text := io.StringIO(), delimiter=delimiter, quoting=quoting, lineterminator="\n")
    writer.writerows([row[place] for place in order] for row in rows)
    assert snrs(text.getvalue()) == {(1, 2): 25, (2, 3): 15}


@given(st.sampled_from(["", "src,dst,rssi\n", "src,dst,rssi\n1,2,-70\n"]), st.text('12,;-. #"\n\0ex'))
def test_any_table_gives_links_or_a_clear_error(start, rest):
    try:
        assert snrs(start + rest)
    except InputError as error:
        assert str(error).startswith(("line ", "it "))
