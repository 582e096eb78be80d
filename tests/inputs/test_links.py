import gzip
import math

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from sdrrelay.errors import InputError
from sdrrelay.inputs.links import gathering, sheet
from sdrrelay.inputs.links.reader import read_links
from sdrrelay.scenario.schema import Scenario
from sdrrelay.testbed.simulation import build_world
from sdrrelay.units import to_db

LOSSES = {("a", "b"): [50.5], ("b", "a"): [52.0], ("b", "c"): [70.0]}
LONG = "tx,rx,rssi_dbm\na,b,-50.5\nb,a,-52\nb,c,-70\n"
MATRIX = ",a,b,c\na,,-50.5,\nb,-52,,-70\nc,,,\n"
ALIGNED = """\
Tx \\ Rx     a      b      c
       +--------------------
     a |        -50.5
     b |   -52           -70
     c |
"""
TIMED = "time_s,tx,rx,path_loss_db\n0,a,b,50\n2,a,b,70\n1,a,b,60\n0,b,c,40\n3,a,b,inf\n"


def losses(path, **keys):
    links = read_links(path, **keys).losses(0.0, -100.0)
    return {(tx.lower(), rx.lower()): link.losses_db.tolist() for (tx, rx), link in links.items()}


def world_of(path, names="abc", users=(), **keys):
    return build_world(
        Scenario.model_validate(
            {
                "nodes": [{"name": name} for name in names],
                "channel": {"links": {"file": path, **keys}, "fading": {"model": "none"}},
                "primary_users": users,
            }
        )
    )


SAVED = {
    "plain": lambda clean: clean,
    "semicolons": lambda clean: clean.replace(",", ";").replace(".", ","),
    "quoted decimal comma": lambda clean: clean.replace("-50.5", '"-50,5"'),
    "tabs": lambda clean: clean.replace(",", "\t"),
    "markdown": lambda clean: "".join(f"| {row.replace(',', ' | ')} |\n" for row in clean.split()),
    "title": lambda clean: "Links from lab to roof, March,,\n,,\n" + clean,
    "comments": lambda clean: clean.replace("\nb", "\n# door shut, really\nb", 1) + "the end\n",
    "bom and crlf": lambda clean: "\ufeff" + clean.replace("\n", "\r\n"),
    "cr": lambda clean: clean.replace("\n", "\r"),
    "upper case": lambda clean: clean.upper(),
    "empty margins": lambda clean: "".join(f",{row},,\n" for row in clean.split()),
    "units and minus signs": lambda clean: clean.replace("-52", "−52 dBm"),
    "total": lambda clean: clean + "Total,,-172.5\n",
    "utf-16": lambda clean: clean.encode("utf-16"),
    "gzip": lambda clean: gzip.compress(clean.encode()),
}


@pytest.mark.parametrize("clean", [LONG, MATRIX], ids=["long", "matrix"])
@pytest.mark.parametrize("saved", SAVED)
def test_files_as_people_save_them_give_the_same_links(write, clean, saved):
    assert losses(write(SAVED[saved](clean))) == LOSSES


@pytest.mark.parametrize(
    "content",
    [
        ALIGNED,
        "Path Loss (dB),To,From\n50.5,b,a\n52,a,b\n70,c,b\n,a,c\nn/a,b,c\n0,a,a\n",
        "srcNode dstNode snr_db\na b 49.5\nb a 48\nb c 30\n",
        "tx,rx,loss,rssi\na,b,1,-50.5\nb,a,2,-52\nb,c,3,-70\n",
        "tx,rx,tx_power_dbm,rssi\na,b,3,-47.5\nb,a,0,-52\nb,c,-10,-80\n",
        '{"node_count": 3}\ndatetime,src,dst,channel,mean_rssi,pdr,tx_count\n'
        "2018-01-11T16:32:22.0,a,b,11,-50.5,1,9\n2018-01-11T16:32:22.0,b,a,11,-52,1,9\n"
        "2018-01-11T16:32:23.0,b,c,12,-70,1,9\n",
        "rx/tx,a,b,c\na,0,-52,\nb,-50.5,0,\nc,,-70,0\n",
        "Path loss\n,c,b,a\na,inf,50.5,0\nb,70,0,52\n",
        '"a","b","c"\n"a",NA,-50.5,NA\n"b",-52,NA,-70\n"c",NA,NA,NA\n',
        LONG.replace("b,a,", "tx,rx,rssi_dbm\nb,a,"),
    ],
)
def test_other_layouts_give_the_same_links(write, content):
    assert losses(write(content)) == LOSSES


def test_a_matrix_without_names_counts_from_zero(write):
    expected = {("0", "1"): [50], ("0", "2"): [70], ("1", "2"): [60]}
    expected |= {(rx, tx): loss for (tx, rx), loss in expected.items()}
    assert losses(write("0 50 70\n50 0 60\n70 60 0\n"), quantity="loss") == expected
    assert losses(write(",-50,-70\n-50,,-60\n-70,-60,\n")) == expected


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("hello\n", "no table of links"),
        ("tx,rx,rssi\n", "no measurement"),
        ("tx,rx,pdr\na,b,1\n", "heading to rssi_dbm"),
        ("tx,src,rx,rssi\na,b,c,-1\n", "both give the sender"),
        (LONG.replace("-52", "weak"), "line 3: 'weak' is not a number"),
        (LONG.replace("-50.5", "-50,5"), "line 2 has 4 cells"),
        (LONG.replace("b,a", ",a"), "line 3 lacks its sender"),
        (MATRIX.replace("c,,,", "c,0,0,"), "line 4: c to a is 0.*leave the cell blank"),
        (MATRIX.replace("-70", "-70,5"), "line 3: '5' is in a row or a column without"),
        (MATRIX.replace("-", ""), "path loss or SNR"),
        (ALIGNED.replace("        -50.5", " -5"), "line 3.*do not line up"),
        ("tx,rx,path_loss\na,b,-50\n", "loss in dB is positive"),
        ("format_version,tx,rx,loss\n2,a,b,50\n", "format version 2"),
        (gzip.compress(LONG.encode(), mtime=0)[:-9], "damaged or incomplete gzip"),
        (b"PK\x03\x04....", "workbook"),
        (b"\x00\x01\x02", "not a text file"),
    ],
)
def test_a_bad_file_gets_its_cause(write, content, cause):
    with pytest.raises(InputError, match=cause):
        read_links(write(content))


@pytest.mark.parametrize(
    ("module", "limit"),
    [
        (sheet, "MAX_TEXT_BYTES"),
        (gathering, "MAX_FILE_NODES"),
    ],
)
def test_sizes_are_limited_after_unzipping(write, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 2)
    with pytest.raises(InputError, match="over"):
        read_links(write(gzip.compress(LONG.encode())))


@pytest.mark.parametrize(
    ("heading", "first", "second", "times_s"),
    [
        ("time_s", "-1.5", "2", [-1.5, 2]),
        ("Time (ms)", "500", "1500", [0.5, 1.5]),
        ("timestamp", "1741703400000", "1741703460000", [0, 60]),
        ("datetime", "2025-03-11T14:30:00+01:00", "2025-03-11T13:31:00Z", [0, 60]),
        ("datetime", "12.03.2025 23:59", "13.03.2025 00:00", [0, 60]),
        ("date,time", "3/12/2025,11:59:00 PM", "3/13/2025,12:00:00 AM", [0, 60]),
    ],
)
def test_times(write, heading, first, second, times_s):
    table = read_links(write(f"{heading},tx,rx,loss\n{first},a,b,50\n{second},a,b,60\n"))
    assert table.times_s.tolist() == pytest.approx(times_s)


@pytest.mark.parametrize(
    ("first", "second", "cause"),
    [
        ("1/2/2025", "2/2/2025", "day or the month"),
        ("45727.6", "45728.1", "spreadsheet's days"),
        ("1", "noon", "cannot be read"),
    ],
)
def test_doubtful_times_stop_only_a_replay(write, first, second, cause):
    path = write(f"time,tx,rx,loss\n{first},a,b,50\n{second},a,b,50\n")
    assert world_of(path, "ab").mean_path_gain_db(0, 1) == pytest.approx(-50.0)
    with pytest.raises(InputError, match=cause):
        world_of(path, "ab", repeats="replay")


FRAGMENTS = st.sampled_from([*',;\t|" \n\r#-.0a²', "inf", "1e999", "tx", "time,", "loss", "\x0c"])


@pytest.mark.slow
@settings(max_examples=400, deadline=None, suppress_health_check=list(HealthCheck))
@given(
    st.sampled_from([LONG, MATRIX, ALIGNED, TIMED, "0 50\n50 0\n", ""]),
    st.lists(st.tuples(st.integers(0, 120), st.integers(0, 4), FRAGMENTS | st.text(max_size=3))),
    st.sampled_from(["distribution", "replay"]),
)
def test_a_damaged_file_gives_a_sound_world_or_a_message(write, content, edits, repeats):
    for place, length, fragment in edits:
        content = content[:place] + fragment + content[place + length :]
    try:
        world = world_of(write(content), "ab", tx_power_dbm=0, repeats=repeats)
    except InputError as error:
        assert str(error).startswith("channel.links: ") and "links" in str(error)[15:]
    else:
        assert 0.0 <= world.link_gain(0, 1, -0.3) <= 1.0


def test_links_may_be_asymmetric_or_missing(write):
    path = write(LONG)
    world = world_of(path, "ABC", tx_power_dbm=8)
    assert [world.mean_path_gain_db(0, 1), world.mean_path_gain_db(1, 0)] == pytest.approx(
        [-58.5, -60.0]
    )
    assert world.link_gain(2, 1, 0.0) == world.link_gain(0, 2, 0.0) == 0.0
    world = world_of(path, tx_power_dbm=8, mirror=True, missing_loss_db=120)
    gains_db = [world.mean_path_gain_db(*link) for link in ((0, 1), (1, 0), (2, 1), (0, 2))]
    assert gains_db == pytest.approx([-58.5, -60.0, -78.0, -120.0])


def test_an_snr_is_over_this_radios_noise_unless_the_noise_is_given(write):
    path = write("tx,rx,snr\na,b,20\n")
    assert world_of(path, "ab", tx_power_dbm=0).mean_path_gain_db(0, 1) == pytest.approx(-91.0)
    assert world_of(path, "ab", tx_power_dbm=0, noise_dbm=-90).mean_path_gain_db(0, 1) == -70.0


@pytest.mark.parametrize(
    ("names", "keys", "cause"),
    [
        ("abc", {}, "set tx_power_dbm"),
        ("abc", {"tx_power_dbm": -60}, "9.5 dB more than was sent"),
        ("abd", {"tx_power_dbm": 0}, "no node 'd'.*a, b, c"),
        ("aA", {"tx_power_dbm": 0}, "both 'a'"),
        ("cba", {"tx_power_dbm": 0}, "from 'c'.*to 'b'.*mirror"),
        ("abc", {"tx_power_dbm": 0, "repeats": "replay"}, "no time column"),
        ("abc", {"tx_power_dbm": 0, "channel": 11}, "no channel column"),
    ],
)
def test_settings_that_do_not_fit_the_file(write, names, keys, cause):
    with pytest.raises(InputError, match=cause):
        world_of(write(LONG), names, **keys)


def test_repeats_are_replayed_in_time(write):
    path = write(TIMED)

    def gains_db(times_s, **keys):
        world = world_of(path, repeats="replay", **keys)
        return [round(to_db(world.link_gain(0, 1, time_s)), 6) for time_s in times_s]

    assert gains_db([0.5, 1.5, 2.5, 3.5, 4.5, -1.5]) == [-50, -60, -70, -math.inf, -50, -70]
    assert gains_db([0.0, 0.15], start_s=1, speed=10) == [-60, -70]
    assert gains_db([4.5, 10.5], repeat_s=10) == [-math.inf, -50]


def test_repeats_become_a_distribution_or_a_mean(write):
    path, mean = write(TIMED), (1e-5 + 1e-6 + 1e-7) / 4
    world = world_of(path, hold_s=1.0)
    values, counts = np.unique([world.link_gain(0, 1, t) for t in range(2000)], return_counts=True)
    assert values == pytest.approx([0.0, 1e-7, 1e-6, 1e-5])
    assert counts == pytest.approx([500] * 4, abs=4 * 19.4)  # 4 sigma
    assert world.mean_path_gain_db(0, 1) == pytest.approx(to_db(mean))
    assert world_of(path, repeats="mean").link_gain(0, 1, 7.0) == pytest.approx(mean)


def test_a_primary_user_is_given_by_the_nodes_that_hear_it(write):
    user = {"heard_by": ["b", "c"], "received_dbm": [-80, -90], "busy_probability": 1}
    world = world_of(write(LONG), users=[user], tx_power_dbm=0)
    powers_mw = [world.primary_power_mw(node, 0.0, 1.0) for node in range(3)]
    assert powers_mw == pytest.approx([0.0, 1e-8, 1e-9], abs=1e-15)
    assert world.users[0].protected_from == (1, 2)


def test_the_shepherd_matrix_reads_the_same_as_text_and_as_csv(test_data):
    as_text = losses(test_data / "links" / "shepherd_2025-03-11.txt")
    assert as_text == losses(test_data / "links" / "shepherd_2025-03-11.csv")
    assert as_text["9", "7"] == [79] and ("1", "9") not in as_text


def test_the_grenoble_trace(test_data):
    table = read_links(test_data / "links" / "grenoble.k7.gz")
    assert (len(table.nodes), table.reading.links, len(table.values_db)) == (50, 477, 108_659)
    assert table.times_s.max() == pytest.approx(48 * 3600, rel=0.01)
    link = table.losses(0.0, -100.0, channel=11)["0", "18"]
    assert (link.times_s[0], link.losses_db[0]) == (0.0, 69.9)


def test_times_may_name_their_unit_and_a_spreadsheet_error_is_no_comment(write):
    text = "time,tx,rx,loss\n0.5 s,a,b,50\n2 s,a,b,60\n"
    assert read_links(write(text)).times_s.tolist() == [0.5, 2.0]
    damaged = read_links(write(text.replace("0.5 s", "#VALUE!")))
    assert damaged.values_db.tolist() == [50, 60] and "#VALUE!" in damaged.no_times
