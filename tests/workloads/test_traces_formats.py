"""Every format and compression, whole and damaged."""

import bz2
import gzip
import lzma
import struct
from pathlib import Path

import numpy as np
import pytest
import zstandard
from hypothesis import given
from hypothesis import strategies as st

from edgebed.common.errors import BadInput
from edgebed.workloads.trace.formats import FORMATS
from edgebed.workloads.trace.reader import TraceFile

START = 1_000_000_000  # 9 September 2001, 01:46:40 UTC
# Seconds from the start, object, size and client.
REQUESTS = [(0, 11, 500, 1), (2, 22, 600, 2), (3, 11, 500, 2), (9, 33, 700, 1)]


def text(form, header=""):
    lines = (form.format(t=START + t, s=40 + t, o=obj, b=size, c=client) for t, obj, size, client in REQUESTS)
    return (header + "".join(f"{line}\n" for line in lines)).encode()


# The format, the columns that it has besides the object, and a file.
SAMPLES = {
    "csv": ("csv", "time size client", text("{t},{o},{b},{c}", "time,object,size,client\n")),
    "guessed": ("csv", "time size client", text("{t};{o};{b};{c}", "Timestamp;URL;Bytes;User ID\n")),
    "umass": ("umass", "time client", text("{t}.0 192.0.2.1 {c} GETVIDEO {o}&origin 192.0.2.2 ")),
    "common": ("clf", "time size client", text('{c} - - [08/Sep/2001:21:46:{s} -0400] "GET {o}" 200 {b}')),
    "combined": (
        "clf",
        "time size client",
        text('{c} - anna [09/Sep/2001:01:46:{s} +0000] "GET {o} HTTP/1.1" 206 {b} "-" "A \\"B\\" 404 1"'),
    ),
    "squid": ("squid", "time size client", text("{t}.000    42 {c} TCP_MISS/200 {b} GET {o} - HIER_DIRECT/h text/css")),
    "ratings.csv": ("movielens", "time client", text("{c},{o},4.5,{t}", "userId,movieId,rating,timestamp\n")),
    "ratings.dat": ("movielens", "time client", text("{c}::{o}::4::{t}")),
    "u.data": ("movielens", "time client", text("{c}\t{o}\t4\t{t}")),
    "webcachesim": ("webcachesim", "time size", text("{t} {o} {b}", "# a comment\n")),
    "ids": ("ids", "", text("{o}")),
    "oracle": (
        "oracleGeneral",
        "time size",
        b"".join(struct.pack("<IQIq", START + t, obj, size, -1 if t else 3) for t, obj, size, _ in REQUESTS),
    ),
    "int32be": ("int32be", "", struct.pack(">4I", 11, 22, 11, 33)),
    "int32le": ("int32le", "", struct.pack("<4I", 11, 22, 11, 33)),
}
PACKERS = {
    "gzip": lambda data: gzip.compress(data, mtime=0),
    "bz2": bz2.compress,
    "xz": lambda data: lzma.compress(data, preset=0),
    "zstd": zstandard.compress,
}
JUNK = [b"\0", b"\n", b'"', b",", b" ", b"\xff", b"-", b"9" * 400, b"e9", b"nan", b"[", b"\xed\xa0\x80", b"\xc2\xb2"]
EDITS = st.lists(
    st.tuples(st.integers(0, 400), st.integers(0, 12), st.sampled_from(JUNK) | st.binary(max_size=6)), max_size=5
)


def read(content, format=None):
    Path("trace").write_bytes(content)
    return TraceFile(Path("trace"), format)


def damaged(content, edits):
    for place, cut, junk in edits:
        place %= len(content) + 1
        content = content[:place] + junk + content[place + cut :]
    return content


def test_every_format_has_a_sample():
    assert {format for format, _, _ in SAMPLES.values()} == set(FORMATS)


@pytest.mark.parametrize("sample", SAMPLES)
def test_a_format_is_detected_and_read(sample):
    format, columns, content = SAMPLES[sample]
    trace = read(content)
    assert (trace.format, trace.skips.count) == (format, 0)
    assert (trace.object_names, trace.objects.tolist()) == (["11", "22", "33"], [0, 1, 0, 2])
    assert trace.times.tolist() == ([START, START + 2, START + 3, START + 9] if "time" in columns else [])
    assert trace.sizes.tolist() == ([500, 600, 500, 700] if "size" in columns else [0] * 4)
    assert trace.clients.tolist() == ([0, 1, 1, 0] if "client" in columns else [])


@pytest.mark.parametrize("sample", ["csv", "oracle"])
@pytest.mark.parametrize("packer", PACKERS)
def test_a_compressed_file_is_read_to_its_last_part_and_refused_if_cut_short(packer, sample):
    content = SAMPLES[sample][2]
    packed = PACKERS[packer](content[:30]) + PACKERS[packer](content[30:])
    assert read(packed).objects.tolist() == [0, 1, 0, 2]
    with pytest.raises(BadInput, match="Give a whole"):
        read(packed[:-6])


def test_a_long_zstd_file_is_read_whole():
    ids = np.random.default_rng(1).integers(1, 1000, 20_000)
    trace = read(zstandard.compress(ids.astype(">u4").tobytes()))
    assert [int(trace.object_names[obj]) for obj in trace.objects] == ids.tolist()


def test_a_log_keeps_only_what_was_served_to_a_get():
    line = "1.5 9 c TCP_MISS/{} 300 {} {} - NONE/- -\n"
    answers = [(200, "GET", "a"), (404, "GET", "b"), (200, "CONNECT", "c"), (304, "GET", "d")]
    trace = read("".join(line.format(*answer) for answer in answers).encode())
    assert (trace.object_names, trace.sizes.tolist(), trace.skips.count) == (["a", "d"], [300, 0], 2)


def test_half_a_record_is_a_counted_skip():
    assert "record 4: the file ends after 19 of its 24 bytes" in read(SAMPLES["oracle"][2][:-5]).notes()[0]


@pytest.mark.parametrize(
    "content",
    [b'{"url":"a","t":1}\n' * 3, b"<html>\n<body>\n", b"9 1 0 0\n5 8 0 1\n7 1 0 2\n", struct.pack("<3Q", 1, 2, 3) * 2],
    ids=["json", "html", "arc", "int64"],
)
def test_a_file_of_another_kind_is_not_taken_for_a_trace(content):
    with pytest.raises(BadInput, match="none of"):
        read(content)


@pytest.mark.parametrize("sample", SAMPLES)
@given(edits=EDITS, is_named=st.booleans())
def test_damage_gives_a_clear_error_or_sound_columns(sample, edits, is_named):
    format, _, content = SAMPLES[sample]
    try:
        trace = read(damaged(content, edits), format if is_named else None)
    except BadInput as error:
        assert str(error).startswith("trace")
        return
    assert len(trace.objects) == len(trace.sizes) > 0 and {len(trace.times), len(trace.clients)} <= {
        0,
        len(trace.sizes),
    }
    assert (
        np.isfinite(trace.times).all()
        and (trace.out_of_order or (np.diff(trace.times) >= 0).all())
        and (trace.sizes >= 0).all()
    )
    assert all(name.encode() for name in trace.object_names)


@pytest.mark.parametrize("sample", [name for name, (format, _, _) in SAMPLES.items() if not FORMATS[format].is_binary])
@given(edits=EDITS)
def test_a_damaged_line_is_read_or_counted_and_spoils_no_other(sample, edits):
    format, _, content = SAMPLES[sample]
    last = content.splitlines()[-1]
    line = b"1" + damaged(last, edits).translate(None, b'\r\n"' if b'"' not in last else b"\r\n")
    trace = read(content + line + b"\n" + last, format)
    assert len(trace.objects) + trace.skips.count == 6
    assert [trace.object_names[obj] for obj in trace.objects[[0, 1, 2, 3, -1]]] == ["11", "22", "11", "33", "33"]


@pytest.mark.parametrize("packer", PACKERS)
@given(edits=EDITS)
def test_a_damaged_archive_gives_a_clear_error_or_requests(packer, edits):
    try:
        assert len(read(damaged(PACKERS[packer](SAMPLES["csv"][2]), edits)).objects)
    except BadInput as error:
        assert str(error).startswith("trace")
