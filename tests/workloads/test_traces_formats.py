"""Every format and compression, whole and damaged."""

import bz2
import gzip
import io
import lzma
import struct
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest
import zstandard
from hypothesis import given, settings
from hypothesis import strategies as st

from edgebed.common.errors import BadInput
from edgebed.workloads.trace.formats import FORMATS, Format
from edgebed.workloads.trace.options import ReadingOptions
from edgebed.workloads.trace.reader import TraceFile

START = 1_000_000_000  # 9 September 2001, 01:46:40 UTC
# Seconds from the start, object, size and client.
REQUESTS = [(0, 11, 500, 1), (2, 22, 600, 2), (3, 11, 500, 2), (9, 33, 700, 1)]


def text(form, header=""):
    lines = (
        form.format(t=START + t, s=40 + t, o=obj, b=size, c=client, w=(START + t + 11_644_473_600) * 10**7)
        for t, obj, size, client in REQUESTS
    )
    return (header + "".join(f"{line}\n" for line in lines)).encode()


def parquet():
    times = pa.array([START + t for t, *_ in REQUESTS], pa.timestamp("s", "Europe/Berlin"))
    requests = [{"url": obj, "user": str(client)} for _, obj, _, client in REQUESTS]
    table = pa.table({"Timestamp": times, "request": requests, "bytes": [float(one[2]) for one in REQUESTS]})
    pyarrow.parquet.write_table(table, file := io.BytesIO())
    return file.getvalue()


ALL, CLF_TIME, ISO_TIME = "time size client", "[09/Sep/2001:01:46:{s} +0000]", "2001-09-09T01:46:{s}.000Z"


# The format, the columns that it has besides the object, and a file.
SAMPLES = {
    "csv": ("csv", "time size client", text("{t},{o},{b},{c}", "time,object,size,client\n")),
    "guessed": ("csv", "time size client", text("{t};{o};{b};{c}", "Timestamp;URL;Bytes;User ID\n")),
    "umass": ("umass", "time client", text("{t}.0 192.0.2.1 {c} GETVIDEO {o}&origin 192.0.2.2 ")),
    "common": ("clf", "time size client", text('{c} - - [08/Sep/2001:21:46:{s} -0400] "GET {o}" 200 {b}')),
    "combined": (
        "clf",
        "time size client",
        text('{c} - anna [09/Sep/2001:01:46:{s} +0000] "GET {o} HTTP/1.1" 200 {b} "-" "A \\"B\\" 404 1"'),
    ),
    "squid": ("squid", "time size client", text("{t}.000    42 {c} TCP_MISS/200 {b} GET {o} - HIER_DIRECT/h text/css")),
    "ratings.csv": ("movielens", "time client", text("{c},{o},4.5,{t}", "userId,movieId,rating,timestamp\n")),
    "ratings.dat": ("movielens", "time client", text("{c}::{o}::4::{t}")),
    "u.data": ("movielens", "time client", text("{c}\t{o}\t4\t{t}")),
    "webcachesim": ("webcachesim", "time size", text("{t} {o} {b}", "# a comment\n")),
    "ids": ("ids", "", text("{o}")),
    "nginx": (
        "json",
        ALL,
        text(
            '{{"time_local":"09/Sep/2001:01:46:{s} +0000","remote_addr":"{c}","remote_user":"","request":"GET {o} '
            'HTTP/1.1","status":"200","body_bytes_sent":"{b}","bytes_sent":"999","request_time":"0.00{c}"}}'
        ),
    ),
    "ecs": (
        "json",
        ALL,
        text(
            '{{"@timestamp":{t},"url":{{"original":"{o}"}},"source":{{"ip":"{c}"}},"http":{{"request":{{"method":'
            '"GET","body":{{"bytes":0}}}},"response":{{"status_code":200,"body":{{"bytes":{b}}}}}}}}}'
        ),
    ),
    "caddy": (
        "caddy",
        ALL,
        text(
            '{{"level":"info","ts":{t}.0,"request":{{"remote_ip":"10.0.0.1","method":"GET","uri":"{o}","headers":'
            '{{"X-Forwarded-For":["192.0.2.{c}, 10.0.0.2"]}}}},"bytes_read":0,"user_id":"","size":{b},"status":200}}'
        ),
    ),
    "cloudflare": (
        "cloudflare",
        ALL,
        text(
            '{{"ClientIP":"{c}","ClientRequestMethod":"GET","ClientRequestURI":"{o}","EdgeResponseBytes":{b},'
            '"EdgeResponseStatus":200,"EdgeStartTimestamp":{t}000000000}}'
        ),
    ),
    "parquet": ("parquet", ALL, parquet()),
    "results": (
        "results",
        ALL,
        text(
            "a,{t},{c},{o},bs0,{b},1,timeout\nb,{t},{c},9,bs0,1,1,ok",
            "scheme,time_s,client,object,served_by,bytes,expected_ms,status\n",
        ),
    ),
    "cloudfront": (
        "w3c",
        ALL,
        text(
            "2001-09-09\t01:46:{s}\t999\t{c}\tGET\t{o}\t200\t-\t{b}",
            "#Fields: date time sc-bytes c-ip cs-method cs-uri-stem sc-status cs-uri-query sc-content-len\n",
        ),
    ),
    "zeek": (
        "zeek",
        ALL,
        text(
            '{t}.0\tC1\t{c}\tGET\t-\t{o}\t"a\t0\t{b}\t200',
            "#separator \\x09\n#fields\tts\tuid\tid.orig_h\tmethod\thost\turi\tuser_agent\trequest_body_len\t"
            "response_body_len\tstatus_code\n",
        ),
    ),
    "wikimedia": (
        "wikimedia",
        "time size",
        text("{t}\t{o}\t{b}\t0.1", "relative_unix\thashed_host_path_query\tresponse_size\ttime_firstbyte\n"),
    ),
    "meta-cdn": (
        "meta-cdn",
        "time size",
        text(
            "{t}000,{o},1,-1,{b},-1,-1,60",
            "timestamp,cacheKey,OpType,objectSize,responseSize,rangeStart,rangeEnd,TTL\n",
        ),
    ),
    "meta-kv": (
        "meta-kv",
        "time size",
        text("{t},{o},8,GET_LEASE,1,{b},0", "op_time,key,key_size,op,op_count,size,ttl\n"),
    ),
    "twitter": ("twitter", ALL, text("{t},{o},8,{b},{c},gets,0")),
    "ibm": ("ibm", "time size", text("{t}000 REST.GET.OBJECT {o} {b} 0 {b}")),
    "msr": ("msr", "time size", text("{w},hm,0,Read,{o},{b},41")),
    "s3": ("s3", ALL, text(f'o b {CLF_TIME} {{c}} - R REST.GET.OBJECT {{o}} "GET /x?sig={{s}}" 200 - {{b}} 900 5 4')),
    "elb": (
        "elb",
        ALL,
        text(f'h2 {ISO_TIME} app/a 192.0.2.{{c}}:40{{s}} - 0.000 0.001 -1 200 - 34 {{b}} "GET {{o}} HTTP/2.0" "a" - -'),
    ),
    "haproxy": (
        "haproxy",
        ALL,
        text('h haproxy[1]: {c}:40{s} [09/Sep/2001:01:46:{s}.000] in a/b 1/0/3/6/9 200 {b} - - ---- 0/0 "GET {o}"'),
    ),
    "envoy": (
        "envoy",
        ALL,
        text(f'[{ISO_TIME}] "GET {{o}} HTTP/2" 200 - 154 {{b}} 22 10 "192.0.2.{{c}}" "a b" "id" "-" "tcp://h:80"'),
    ),
    "timeIdSize": (
        "timeIdSize",
        "time size",
        b"".join(struct.pack("<IQI", START + t, *rest[:2]) for t, *rest in REQUESTS),
    ),
    "int64be": ("int64be", "", struct.pack(">4Q", 11, 22, 11, 33)),
    "int64le": ("int64le", "", struct.pack("<4Q", 11, 22, 11, 33)),
    "oracle": (
        "oracleGeneral",
        "time size",
        b"".join(struct.pack("<IQIq", START + t, obj, size, -1 if t else 3) for t, obj, size, _ in REQUESTS),
    ),
    "int32be": ("int32be", "", struct.pack(">4I", 11, 22, 11, 33)),
    "int32le": ("int32le", "", struct.pack("<4I", 11, 22, 11, 33)),
}
ONLY_IF_NAMED = ("timeIdSize", "int64be", "int64le")
TEXTS = [name for name, (format, _, _) in SAMPLES.items() if not FORMATS[format].record and format != "parquet"]
TABLES = ["csv", "ratings.csv", "results", "wikimedia", "meta-cdn", "meta-kv", "twitter", "ibm", "msr", "u.data"]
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
    return TraceFile(ReadingOptions(file="trace", **{"format": format} if format else {}))


def columns_of(trace):
    names = [trace.object_names[obj].casefold() for obj in trace.objects]
    return trace.format, names, trace.times.tolist(), trace.sizes.tolist(), trace.clients.tolist()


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
    if format in ONLY_IF_NAMED:
        with pytest.raises(BadInput, match=f'format = "{format}"'):
            read(content)
    else:
        assert read(content).format == format
    trace = read(content, format)
    assert trace.skipped == 4 * (format == "results")
    assert ([name.split()[-1] for name in trace.object_names], trace.objects.tolist()) == (
        ["11", "22", "33"],
        [0, 1, 0, 2],
    )
    assert trace.times.tolist() == ([START, START + 2, START + 3, START + 9] if "time" in columns else [])
    assert trace.sizes.tolist() == ([500, 600, 500, 700] if "size" in columns else [-1] * 4)
    assert trace.clients.tolist() == ([0, 1, 1, 0] if "client" in columns else [])


@pytest.mark.parametrize("sample", TEXTS)
def test_a_format_reads_the_same_however_it_was_saved(sample):
    clean = SAMPLES[sample][2].decode()
    saved = [
        clean.replace("\n", "\r\n").encode("utf-16"),
        clean.replace("\n", "\r").rstrip().encode("utf-8-sig"),
        f"Caf\xe9 export\n\n{clean}".replace("\n", "\n\n").encode("cp1252"),
    ]
    if sample in TABLES:
        mark = next(mark for mark in ",\t " if mark in clean)
        saved += [f"{clean}{other * 3}\n".replace(mark, other).swapcase().encode() for other in (";", "\t", ", ", "|")]
    for content in saved:
        assert columns_of(read(content)) == columns_of(read(clean.encode())), content


def test_a_new_format_takes_one_declaration(monkeypatch):
    declared = Format(
        "A made-up CDN.",
        known_by=("tick", "blob"),
        fields={"tick": r"\d+", "blob": "[a-f]+", "octets": r"\d+", "verb": "fetch|upload"},
        columns={"object": "blob", "time": "tick", "size": "octets", "method": "verb"},
        time_unit="us",
    )
    monkeypatch.setitem(FORMATS, "made-up", declared)
    rows = b"0;aa;10;fetch\n1000000;bb;20;upload\n2000000;cc;30;fetch\n"
    for content in (rows, b"tick;blob;octets;verb\n" + rows):
        assert columns_of(read(content)) == ("made-up", ["aa", "cc"], [0, 2], [10, 30], [])


@pytest.mark.parametrize("layout", ["<III", "<IIII", "<QQI", ">IQI", "<QIQ"])
def test_longer_records_are_not_taken_for_ids(layout):
    random = np.random.default_rng(1)
    records = ((1000 + n // 3, *random.integers(1, 5000, len(layout) - 2)) for n in range(500))
    with pytest.raises(BadInput, match="several sizes"):
        read(b"".join(struct.pack(layout, *record) for record in records))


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
    assert (trace.object_names, trace.sizes.tolist(), trace.skipped) == (["a", "d"], [300, -1], 2)


def test_half_a_record_is_a_counted_skip():
    assert "record 4: the file ends after 19 of its 24 bytes" in read(SAMPLES["oracle"][2][:-5]).notes()[0]


@pytest.mark.parametrize(
    "content",
    [b"<html>\n<body>\n", b"9 1 0 0\n5 8 0 1\n7 1 0 2\n", b"1,7,3\n2,8,5\n"],
    ids=["html", "arc", "ratings"],
)
def test_a_file_of_another_kind_is_not_taken_for_a_trace(content):
    with pytest.raises(BadInput, match="none of"):
        read(content)


@pytest.mark.parametrize("sample", SAMPLES)
@settings(max_examples=15)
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
        and (trace.sizes >= -1).all()
    )
    assert all(name.encode() for name in trace.object_names)


@pytest.mark.parametrize("sample", [name for name in TEXTS if name != "results"])
@settings(max_examples=12)
@given(edits=EDITS)
def test_a_damaged_line_is_read_or_counted_and_spoils_no_other(sample, edits):
    format, _, content = SAMPLES[sample]
    last = content.splitlines()[-1]
    line = b"1" + damaged(last, edits).translate(None, b'\r\n"' if b'"' not in last else b"\r\n")
    trace = read(content + line + b"\n" + last, format)
    assert len(trace.objects) + trace.skipped == 6
    assert [trace.object_names[obj].split()[-1] for obj in trace.objects[[0, 1, 2, 3, -1]]] == [
        "11",
        "22",
        "11",
        "33",
        "33",
    ]


@pytest.mark.parametrize("packer", PACKERS)
@settings(max_examples=25)
@given(edits=EDITS)
def test_a_damaged_archive_gives_a_clear_error_or_requests(packer, edits):
    try:
        assert len(read(damaged(PACKERS[packer](SAMPLES["csv"][2]), edits)).objects)
    except BadInput as error:
        assert str(error).startswith("trace")
