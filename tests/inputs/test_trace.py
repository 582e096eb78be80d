"""Traffic traces, as people, spreadsheets and Wireshark write them."""

import gzip
import os
import tracemalloc

import pytest

from sdrrelay.errors import InputError
from sdrrelay.inputs.trace import check_trace, read_trace

PLAIN = "time_s,bytes\n0,40\n0.25,1500\n0.25,9000\n"
FORMS = {
    "plain": PLAIN.encode(),
    "gzip": gzip.compress(PLAIN.encode()),
    "powershell": PLAIN.replace("\n", "\r\n").encode("utf-16"),
    "bom": PLAIN.encode("utf-8-sig"),
    "by hand": b"# time and bytes of a call\n#time_s  bytes\n0  40\n\n.25 1500\n# x\n25e-2 9000",
    "german": "Büro;;\nBytes;Ort;Time (s)\n40;ä;0\n1500;;0,25\n9000,0;;0,25\n;;".encode("cp1252"),
    "tshark": b"frame.time_relative\tframe.len\n0.000000000\t40\n0.25\t1500\n0.25\t9000\n",
    "wireshark": b'"No.","Time","Length","Info"\n"1","0.0","40","a, b"\n"2","0.25","1500",""\n'
    b'"3","0.25","9000","c"\n',
    "open quote": b'time_s,bytes,note\n0,40,"5 inch\n0.25,1500,\n0.25,9000,6"\n',
    "ours first": b"time,time_s,size,bytes\n9,0,1,40\n8,0.25,1,1500\n7,0.25,1,9000\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_packets(tmp_path, form):
    path = tmp_path / "trace.csv"
    path.write_bytes(FORMS[form])
    assert list(read_trace(path)) == [(0.0, 40), (0.25, 1500), (0.25, 9000)]


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("", "no header"),
        ("0,40\n", "no header"),
        ("time_ms,bytes\n0,40\n", "no header"),
        ("time (µs),bytes\n0,40\n", "no header"),
        ("time_s,bytes\n", "holds no packet"),
        ("time,frame.len,ip.len\n0,54,40\n", "line 1: both 'frame.len' and 'ip.len'"),
        ("time_s,bytes\n1700000000.5,40\n", "line 2: .* is a date"),
        ("time_s,bytes\n2,40\n\n1,40\n", "line 4: .* sort the rows"),
        ("time_s,bytes\n-1,40\n", "line 2: the time '-1'"),
        ("time_s,bytes\ninf,40\n", "line 2: the time 'inf'"),
        ("time_s,bytes\n0,25,40\n", "line 2: it has 3 cells"),
        ("time_s,bytes\n0\n", "line 2: the size ''"),
        ("time_s,bytes\n0,0\n", "from 1 to 65535"),
        ("time_s,bytes\n0,65536\n", "from 1 to 65535"),
        ("time_s,bytes\n0,40.5\n", "whole number"),
        ('time_s,bytes\n0,40\n"1,000",40\n', "line 3: .* decimals or thousands"),
        ("time (мс),bytes\n0,40\n", "no header"),
        ("time_s;bytes\n0;9.000\n", "decimals or thousands"),
        ("\xd4\xc3\xb2\xa1\x02\0\x04\0", "export a capture"),
    ],
)
def test_a_fault_is_named_with_its_key_and_file(tmp_path, content, said):
    path = tmp_path / "trace.csv"
    path.write_text(content, encoding="utf-8")
    with pytest.raises(InputError, match=rf"^traffic\.trace: .*trace\.csv.*{said}"):
        check_trace(path, "traffic.trace")


def test_only_a_regular_file_is_a_trace(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for name, said in {"pipe": "is a pipe", ".": "is a folder", "absent": "cannot read"}.items():
        with pytest.raises(InputError, match=said):
            check_trace(tmp_path / name, "traffic.trace")


def test_memory_does_not_grow_with_the_trace(tmp_path):
    path = tmp_path / "trace.csv"
    path.write_text("time_s,bytes\n" + "".join(f"{k}.000000001,1500\n" for k in range(20_000)))
    tracemalloc.start()
    try:
        count = sum(1 for _ in read_trace(path))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert count == 20_000
    assert peak < path.stat().st_size / 2
