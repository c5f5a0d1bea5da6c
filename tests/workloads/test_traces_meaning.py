"""What is read from logs and tables as people have them, and what is asked first."""

import gzip
import json
import os
import re
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from support import asked_for, edgebed, experiment, model, scenario_file, trace_file

from edgebed.common.errors import BadInput
from edgebed.common.tables import text
from edgebed.common.textfile import read_lines
from edgebed.workloads.trace.workload import Trace, read_for

TRACES = Path(__file__).parents[1] / "data" / "traces"
DATE = "[01/May/2024:10:00:00 +0000]"


def part_of(content, **keys):
    if not isinstance(content, Path):
        Path("trace").write_bytes(content.encode() if isinstance(content, str) else content)
    settings = Trace.read({"file": str(content if isinstance(content, Path) else "trace"), **keys}, "workload")
    return settings.excerpt(read_for([(settings, 1)]), 1)[0]


def log(*requests):
    """Each is a second, client, method, URL, status and size."""
    line = '{2} - - [01/May/2024:10:{0:02}:{1:02} +0000] "{3} {4} HTTP/1.1" {5} {6}\n'
    return "".join(line.format(*divmod(second, 60), *rest) for second, *rest in requests)


@pytest.mark.parametrize(
    ("file", "keys", "requests", "sizes", "clients", "span_s"),
    [
        ("zeek_http.log", {}, 4, [0, 0, 0], 1, 3),
        ("zeek_http.log", {"columns": {"object": "uri", "time": "ts"}}, 4, [0, 0, 0], 1, 3),
        ("w3c.log", {}, 4, [900, 500, 70], 2, 3),
        ("access.jsonl", {}, 3, [900, 900], 1, 2),
        ("vhost.log", {}, 3, [900, 900], 2, 2),
        ("s3.log", {}, 3, [900, 900], 1, 2),
        ("ingress.log", {}, 3, [5000, 700], 2, 5),
        ("two_spaces.log", {}, 3, [5000, 700], 2, 5),
        ("spaces_in_url.log", {}, 3, [1000, 2000, 3000], 2, 2),
        ("behind_proxy.log", {}, 4, [10], 4, 3),
        ("access.log*", {}, 6, [5000, 700], 2, 86405),
        ("time_id_size.bin", {"format": "timeIdSize"}, 6, [500, 600, 700, 800, 900], 0, 5),
        ("ids64_small.bin", {"format": "int64be"}, 12, [0] * 11, 0, None),
        ("day_numbers.csv", {}, 3, [0, 0], 0, 2 * 86400),
        ("other_names.csv", {}, 3, [900, 30], 2, 5),
        ("thousands.csv", {}, 5, [2000, 500, 700], 0, 4),
        ("movielens_sample.csv", {"format": "movielens"}, 1, [0], 1, 0),
        ("alb.log", {}, 3, [900, 900], 1, 2),
        ("alb.log", {"columns": {"object": "@8"}}, 3, [0, 0], 0, 2),
        ("size_kb.csv", {}, 3, [2_048_000, 512_000], 0, 2),
        ("date_and_time.csv", {}, 3, [10, 10], 0, 11),
        ("host_and_path.csv", {}, 3, [100, 9000, 400], 0, 2),
        ("kv_ops.csv", {}, 7, [90, 70], 0, 3),
        ("kv_headerless.csv", {}, 2, [250], 2, 1),
        ("kv_headerless.csv", {"columns": {"object": "@2"}}, 2, [250], 2, 1),
        ("objectstore_ms.txt", {}, 2, [5000], 0, 3),
        ("wiki.tsv", {}, 3, [9000, 400], 0, 2),
        ("meta_cdn.csv", {}, 3, [9000, 400], 0, 2),
        ("size_unknown.csv", {}, 4, [900, 400], 0, 3),
        ("lirs_marks.trc", {}, 5, [0, 0, 0], 0, None),
        ("squid_stripped.log", {"cut_urls": "distinct"}, 4, [5000] * 4, 4, 3),
        ("squid_stripped.log", {"cut_urls": "keep"}, 4, [5000], 4, 3),
        ("ranges.log", {}, 5, [1_000_000], 1, 4),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_as_users_have_it_gives_its_right_result(file, keys, requests, sizes, clients, span_s):
    part = part_of(TRACES / file, **keys)
    assert (part.count, part.sizes.tolist()) == (requests, sizes)
    assert (len(part.clients.names) if part.clients else 0) == clients
    assert (None if part.times is None else part.times[-1]) == span_s


@pytest.mark.parametrize(
    ("line", "client", "obj"),
    [
        ('a.example 192.0.2.1 - - {} "GET /x HTTP/1.1" 200 9', "192.0.2.1", "a.example/x"),
        ('192.0.2.1 A.example:8080 j.doe {} "GET /x HTTP/1.1" 200 9', "192.0.2.1", "a.example:8080/x"),
        ('h.example - j.doe {} "GET /x HTTP/1.1" 200 9 "b.example" "c.example"', "h.example", "/x"),
        ('192.0.2.1, 10.0.0.7 - - {} "GET /x HTTP/1.1" 200 9', "192.0.2.1", "/x"),
        ('10.0.0.7 - [2001:db8::1] - - {} "GET /x HTTP/1.1" 200 9', "2001:db8::1", "/x"),
        ('10.0.0.7 - - {} "GET /x HTTP/1.1" 200 9 "-" "a/1.2.3.4" "192.0.2.1, 10.0.0.8"', "192.0.2.1", "/x"),
        ('192.0.2.1 - - {} "GET /x HTTP/1.1" 200 9 "-" "a" "-" "10.0.0.2:80" "a.example"', "192.0.2.1", "a.example/x"),
        ('10.0.0.7 - - {} "GET /x HTTP/1.1" 200 9 "-" "a" 192.0.2.1', "192.0.2.1", "/x"),
        ('web:8080 192.0.2.1:50123 - - {} "GET /x HTTP/1.1" 200 9', "192.0.2.1", "web:8080/x"),
        ('May  1 10:00:00 web nginx[7]: 192.0.2.1 - - {} "GET /x HTTP/1.1" 200 9', "192.0.2.1", "/x"),
        ('2024-05-01T10:00:00.1Z stdout F 192.0.2.1 - - {} "GET /x HTTP/1.1" 200 9', "192.0.2.1", "/x"),
        ('192.0.2.1 - - {} "a.example" "GET /x HTTP/1.1" HIT 200 0.003 9 "-"', "192.0.2.1", "a.example/x"),
        ('192.0.2.1 - - {} 200 "GET /x HTTP/1.1" 9 "-" "a b"', "192.0.2.1", "/x"),
        ('{} 192.0.2.1 TLSv1.3 AES "GET /x HTTP/1.1" 200 9', "192.0.2.1", "/x"),
        ('old.log:192.0.2.1|-|{}|"GET /x HTTP/1.1"|200|9|"-"', "192.0.2.1", "/x"),
        ('192.0.2.1 - - {} "GET /x HTTP/1.1" 200 200 9 "-" "a"', "192.0.2.1", "/x"),
        ('192.0.2.1 - - {} "GET /x HTTP/1.1" - 200 - 9', "192.0.2.1", "/x"),
        ('192.0.2.1 - - {} "GET /x HTTP/1.1" 206 4 "-" "a" "bytes 0-3/9"', "192.0.2.1", "/x"),
        ('192.0.2.1 - [192.0.2.1] - - {} "GET /x HTTP/1.1" 200 9', "192.0.2.1", "/x"),
        ('192.0.2.1 - - {} "Mozilla/5.0 (X11)" "GET /x HTTP/1.1" status=200 bytes=9', "192.0.2.1", "/x"),
        ('192.0.2.1 - - {} "GET /x HTTP/1.1" 183 200 "HIT" 9', "192.0.2.1", "/x"),
        ('192.0.2.1 - - {} "GET /x HTTP/1.1" a.example HIT 0.1 200 9', "192.0.2.1", "a.example/x"),
        ('10.0.0.7 - - {} "GET /x HTTP/1.1" 200 9 "-" "a" 0.1 192.0.2.1 0.2', "192.0.2.1", "/x"),
        ('192.0.2.1 - - {} "GET /x HTTP/1.1" 200 9 "-" "a" 0.1 a.example', "192.0.2.1", "a.example/x"),
        ('10.0.0.7:9 {} f b/s 0/0/0/1/1 200 9 - - ---- {{a.example|192.0.2.1}} "GET /x"', "192.0.2.1", "a.example/x"),
        (
            'web | {} "GET /x" 200 - ok - "-" 0 9 3 1 "-" "a" "id" "h" "u:80" in - s:80 192.0.2.1:9 -',
            "192.0.2.1",
            "h/x",
        ),
        ("May  1 px squid[3]: 1714557600.1 4 192.0.2.1 TCP_MISS/200 9 GET /x - NONE/- -", "192.0.2.1", "/x"),
        ('web | {{"ip":"192.0.2.1","req":"GET /x HTTP/1.1","sent":9,"agent":"\\x22"}}', "192.0.2.1", "/x"),
        ('192.0.2.1\t-\t-\t2024-05-01T10:00:00+02:00\t"GET /x"\t"200"\t9', "192.0.2.1", "/x"),
    ],
)
def test_an_access_log_is_read_by_its_parts(line, client, obj):
    part = part_of(line.format(DATE))
    assert (part.clients.names, part.objects.names, part.sizes.tolist()) == ([client], [obj], [9])


@pytest.mark.parametrize(
    "line",
    [
        'May  1 10:00:00 198.51.100.7 nginx: 192.0.2.{n} - - {date} "GET /x" 200 9',
        '198.51.100.7 (192.0.2.{n}) - - {date} "GET /x" 200 9',
        '192.0.2.{n} - - {date} "GET /x" 200 9 "-" "a" "10.0.0.{n}"',
        '{{"host":"192.0.2.{n}","uri":"/x","status":200}}',
        '{{"hostname":"web{n}","req":{{"url":"/x","remoteAddress":"192.0.2.{n}"}}}}',
        '{{"path":"/x","upstream_host":"10.0.0.{n}:80","downstream_remote_address":"192.0.2.{n}:50000"}}',
        '{{"path":"/x","remote_addr":"10.0.0.7","x_forward_for":"192.0.2.{n}"}}',
    ],
)
def test_a_server_is_no_client_and_a_client_is_no_host(line):
    part = part_of("".join(line.format(n=n, date=DATE) + "\n" for n in (1, 2)))
    assert (part.clients.names, part.objects.names) == (["192.0.2.1", "192.0.2.2"], ["/x"])


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("url,sim_time,response_time,dl_bytes,ul_bytes,ue_index", "/x,{n},{n},9,1,{n}"),
        ("url,elapsed_ms,sz,requester", "/x,{n}000,9,{n}"),
        ("url,at,volume_bytes,dest,peer_of,from", "/x,171455760{n},9,192.0.2.9,192.0.2.8,192.0.2.{n}"),
        ("host,logname,time,url,bytes", "h{n}.example,-,{n},/x,9"),
        ("", "{n}.0,/x,4.0,9.0,{n}.0,get,0.0"),
    ],
)
def test_a_column_that_is_plainly_a_time_size_or_client_is_used(header, row):
    part = part_of("\n".join([header, row.format(n=1), row.format(n=3)]))
    assert (part.objects.names, part.times.tolist(), part.sizes.tolist()) == (["/x"], [0, 2], [9])
    assert len(part.clients.names) == 2


def test_other_columns_with_such_words_are_left_alone():
    part = part_of("url,release_date,watch_time,queue_size,is_new_user\n/a,2001-01-01,3,4,0\n/b,2002-01-01,5,6,1\n")
    assert (part.times, part.clients, part.sizes.tolist()) == (None, None, [0, 0])


@pytest.mark.parametrize("block", [40, 2**16])
def test_a_json_field_that_first_appears_late_is_read(monkeypatch, block):
    monkeypatch.setattr(text, "FIRST_BLOCK", block)
    monkeypatch.setattr(text, "LARGEST_BLOCK", block)
    monkeypatch.setattr(text, "_HEAD_LINES", 3)
    plain = '{"url":"/a","note":"some words"}\n' * 4
    part = part_of(plain + '{"url":"/a","args":"v=2"}\n' + plain + '{"url":"/b","bytes":7}\n')
    assert (part.count, part.objects.names, part.sizes.tolist()) == (10, ["/a", "/a?v=2", "/b"], [0, 0, 7])


def test_what_follows_a_run_of_zeros_is_read():
    lines = (TRACES / "access.log").read_bytes()
    part = part_of(bytes(2_000_000) + lines + lines[:70] + bytes(300) + lines)
    assert (part.count, part.trace.skipped) == (6, 1)


def test_a_w3c_log_may_change_its_fields():
    head = "#Software: IIS\n#Fields: date time cs-uri-stem {}\n"
    first, second = head.format("cs-uri-query sc-status"), head.format("sc-status sc-bytes")
    rows = [f"2024-05-01 10:00:00 {rest}\n" for rest in ("/a v=1 200", "/a - 200", "/b 404 5", "/b 200 7")]
    part = part_of(first + rows[0] + first + rows[1] + second + rows[2] + rows[3])
    assert (part.objects.texts(), part.sizes.tolist(), part.trace.skipped) == (["/a?v=1", "/a", "/b"], [0, 0, 7], 1)


def test_json_fields_may_change_their_type_and_lines_may_be_other_messages():
    records = [{"url": 7, "size": 5}, {"msg": "started"}, {"url": "007", "size": "-"}, {"size": 9.0, "url": 2**70}]
    part = part_of("\n".join(map(json.dumps, records)) + '\n{"url": "cut')
    assert (part.objects.names, part.sizes.tolist(), part.trace.skipped) == (["7", "007", str(2**70)], [5, 0, 9], 2)


@pytest.mark.parametrize(
    ("content", "keys", "requests"),
    [
        ("url,method,status\na,GET,200\nb,PUT,200\nc,get,500\nd,HEAD,200\ne,GET,304\n", {}, ["a", "e"]),
        ("key,operation\na,GetObject\nb,PutObject\nc,HeadObject\n", {}, ["a"]),
        ("key,cmd\na,GET\nb,ZADD\nc,EXPIRE\n", {}, ["a"]),
        ("key,event\na,get\nb,set\n", {}, ["a"]),
        ("key,IsWrite\na,False\nb,True\n", {}, ["a"]),
        ("GET a 200\nGET b 404\n", {"columns": {"object": "@2"}}, ["a"]),
        ("disk,lba\n1,7\n2,7\n", {}, ["1 7", "2 7"]),
        ("server,path,params\na.example,/x,v=1\n", {}, ["a.example/x?v=1"]),
        ("server,path,params\nweb1,/x,{}\n", {}, ["/x"]),
        ("website,path\na.example,/x\nb.example,/x\n", {}, ["a.example/x", "b.example/x"]),
        ("lba,type\n1,Read\n2,Write\n", {}, ["1"]),
        ("object,type,status\na,jpeg,HIT\nb,png,MISS\n", {}, ["a", "b"]),
        ("object,op\na,0\nb,1\nc,2\n", {"where": {"op": [0, 2]}}, ["a", "c"]),
        ("object,op\na,read\nb,write\n", {"where": {"op": ["Read", "Write"]}}, ["a", "b"]),
        ("object,op\na,read\nb,write\n", {"columns": {"method": ""}}, ["a", "b"]),
        ("a:GET\nb:SET\nc:GET\n", {"delimiter": ":", "columns": {"object": "@1"}}, ["a", "c"]),
        ("object,n\na,2\nb,0\nc,1\n", {"columns": {"count": "n"}}, ["a", "a", "c"]),
        ("disk,block\n1,23\n12,3\n", {"columns": {"object": ["disk", "block"]}}, ["1 23", "12 3"]),
        ("path,query\n/a,\n/a,?v=1\n/a,v=2\n", {}, ["/a", "/a?v=1", "/a?v=2"]),
        ("key,host\na,cache1\na,cache2\n", {}, ["a", "a"]),
        ("object,user_id\na,\nb,7\n", {}, ["a", "b"]),
        ("object\na\n\ufeffobject\nb\n", {}, ["a", "b"]),
        ('object,size\n"a\n\nb",1\n5" disk\nc,1,2\nd\n', {}, ["a\n\nb", '5" disk', "d"]),
        ("# time obj_id obj_size\n1 5 100\n", {}, ["5"]),
        ("uri,request\n/a,GET /a?v=1 HTTP/1.1\n/b,POST /b HTTP/1.1\n", {}, ["/a?v=1"]),
        ('{"msg":"a"}\n{"msg":"b"}\n{"url":"/a"}\n', {}, ["/a"]),
        ("url\n/a?\n/b\n/c?\n", {"cut_urls": "skip"}, ["/b"]),
        ("url\n/a?\n/b?v=1\n/c?\n", {}, ["/a?", "/b?v=1", "/c?"]),
    ],
    ids=lambda value: "",
)
def test_a_table_gives_these_requests(content, keys, requests):
    assert part_of(content, **keys).objects.texts() == requests


@pytest.mark.parametrize(
    ("heading", "cells", "keys", "sizes"),
    [
        ("size", ["1.234.567", "2.048", "1 000", "n/a", "-", "3 kB"], {}, [1_234_567, 2048, 1000, 0, 0, 3000]),
        ("size", ["1500.000", "8.000"], {}, [1500, 8]),
        ("Size in KiB", ["1,5", "2"], {}, [1536, 2048]),
        ("size_mb", ["1.024", "0.5"], {}, [1_024_000, 500_000]),
        ("size", ["8"], {"size_unit": "512B"}, [4096]),
    ],
)
def test_sizes_are_read_as_they_were_meant(heading, cells, keys, sizes):
    assert (
        part_of(f"object;{heading}\n" + "".join(f"{n};{one}\n" for n, one in enumerate(cells)), **keys).sizes.tolist()
        == sizes
    )


@pytest.mark.parametrize(
    ("header", "first", "second", "span_s"),
    [
        ("year,month,day,hour", "2024,1,31,23", "2024,2,1,0", 3600),
        ("date,hour", "2024-01-05,3", "2024-01-06,4", 90_000),
        ("day,time", "0,86000", "1,50", 450),
        ("date,time", "20240105,23:59", "20240106,00:01", 120),
        ("time", "2024-05-01 11:00:00 AM", "2024-05-01 12:00:01 pm", 3601),
        ("Zeitstempel", "2024-05-01 10:00:00", "2024-05-01 10:00:02", 2),
        ("date,time", "45413,23:59:58", "45414,00:00:01", 3),
        ("date,time", "20240105,235900", "20240106,000100", 120),
        ("time", '"1,200.25"', '"2,000"', 799.75),
        ("time", "12/05/2024 10:00", "13/05/2024 10:00", 86400),
        ("time", "5/12/2024 10:00 AM", "5/13/2024 10:00 PM", 129_600),
        ("time", '"May 1, 2024 @ 10:00:00.000"', "Wed May  1 10:00:02 2024", 2),
        ("time", "30 April 2024 10:00", "[01/May/2024:10:00:00", 86400),
        ("time", "0 days 23:59:59", "1 days 00:00:01", 2),
        ("time", "500ms", "2s", 1.5),
        ("time (s)", "45000", "45001", 1),
        ("timestamp", "128166372003061629", "128166372023061629", 2),
    ],
)
def test_times_are_read_as_they_were_meant(header, first, second, span_s):
    part = part_of(f"object,{header}\na,{first}\nb,{second}\n")
    assert (part.objects.texts(), part.times[-1]) == (["a", "b"], span_s)


@pytest.mark.parametrize(
    "spelling",
    [
        "01/02/2024 10:00:0{}",
        "1/2/2024,1:00:0{} PM",
        "1/2/24,1:00:0{}",
        "10:00:0{}.5",
        "00:0{}.0",
        "2024-01-02 10:00:0{} CET",
        "01.02.24 1:00:0{}",
    ],
)
def test_the_layout_that_a_refusal_names_fits_the_file(spelling):
    content = f"time,object\n{spelling.format(1)},a\n{spelling.format(3)},b\n"
    content = content.replace("time", "date,time") if "," in spelling else content
    with pytest.raises(BadInput) as refusal:
        part_of(content)
    layouts = re.findall(r'"(%.*?)"', str(refusal.value))
    assert layouts and all(part_of(content, time_format=one).times[-1] == 2 for one in layouts)


@pytest.mark.parametrize(
    ("content", "said", "flags", "span_s"),
    [
        ("time,object\n45123.5,a\n45123.75,b\n", "--time-unit", ["--time-unit", "d"], 21600),
        ("time,object\n45123.5,a\n45123.75,b\n", "--time-unit", ["--time-unit", "s"], 0.25),
        ("time,object\n01/02/2024,a\n03/02/2024,b\n", "--time-format", ["--time-format", "%d/%m/%Y"], 172800),
        ("timestamp,ts,object\n1,5,a\n2,9,b\n", "--column time=timestamp", ["--column", "time=timestamp"], 1),
        ("1,7,300\n4,8,500\n", "--format webcachesim", ["--format", "webcachesim"], 3),
        ("time,url\n0,http://a/b?\n1,http://a/b?\n", "--cut-urls", ["--cut-urls", "distinct"], 1),
        ("date,time,object\n2024-05-01,959,a\n2024-05-01,1001,b\n", '"hhmm"', ["--time-unit", "hhmm"], 120),
        ("date,object\n240301,a\n240303,b\n", "%y%m%d", ["--time-format", "%y%m%d"], 172800),
        ("time,video,chunk\n0,a,0\n1,a,1\n", "--column object=video+chunk", ["--column", "object=video+chunk"], 1),
    ],
    ids=range(9),
)
def test_a_refusals_advice_works(content, said, flags, span_s):
    Path("trace").write_text(content)
    refused = edgebed("trace", "trace")
    assert refused.exit_code == 2 and said in " ".join(refused.stderr.split())
    figures = json.loads(edgebed("trace", "trace", "--json", *flags).stdout)
    assert (figures["requests"], figures["objects"], figures["span_s"]) == (2, 2, span_s)


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (b"\xd4\xc3\xb2\xa1\x02\0\x04\0" + bytes(16), "edgebed analyze"),
        ('[\n {"url": "a"}\n]', "one request on each line|each request on one line"),
        ('{"url":"a","b":' + '{"b":' * 40 + "1" + "}" * 41, "line 1: is nested over 32 deep"),
        ('{"url":"a"}\n{"b":' + "[" * 200_000, "line 2: is nested over 32 deep"),
        (json.dumps(dict.fromkeys(map(str, range(10_001)), 0)), "over 10,000 fields"),
        (gzip.compress(b"a" * 30_000_000, 1), "line 1: is longer than 1,000,000"),
        ("object;size\na;8.000\nb;16.000\n", "decimals or thousands"),
        ("key,op,op_count\na,GET,1000001\n", "up to 1,000,000"),
        (b"PAR1\x15" + bytes(20), "Parquet"),
        ('{"log":"a line\\n","stream":"stdout"}', "jq -j .log"),
        ('{"url":"/a","upstream":-}', "line 1: is not a whole JSON object .*column 24"),
        ("id,title\n1,a\n2,b\n3,a\n", "--column object=title"),
        ("time,key\n0,1.23457E+18\n", "has rounded ids"),
        (np.arange(1, 41, dtype="<u2").tobytes(), "could have several sizes"),
        ("url,status\nhttp://a/b?,200\nerror:bad?x,400\n", "was cut at"),
    ],
    ids=range(15),
)
def test_what_cannot_be_read_is_refused_with_the_cause(content, said):
    with pytest.raises(BadInput, match=said):
        part_of(content)


def test_an_operators_cell_ids_are_read_through_the_option_that_the_message_names():
    keys = {"file": str(TRACES / "cell_ids.csv")}
    with pytest.raises(BadInput, match=r"2 cells are ids, set workload.cell_ids = true\.$"):
        experiment(workload=keys)
    assert experiment(workload=keys | {"cell_ids": True}).workload.cells.tolist() == [0, 1, 0]


def test_a_result_names_each_file_of_a_pattern_and_its_rows_read_back_as_one_schemes_requests():
    for name in ("access.log", "access.log.1"):
        Path(name).write_bytes((TRACES / name).read_bytes())
    Path("access.log.2").touch()
    results = model(workload={"file": str(Path("access.log*").absolute())}, schemes=["lce:lru", "nocache"])
    assert [Path(one["file"]).name for one in results.summary["inputs"]] == [
        "access.log",
        "access.log.1",
        "access.log.2",
    ]
    assert edgebed("check", results.folder / "scenario.toml").exit_code == 0
    again = part_of(results.folder / "requests.csv")
    assert (again.times.tolist(), again.sizes.tolist()) == ([0, 2, 5, 86400, 86402, 86405], [5000, 700])


def test_files_with_other_columns_are_refused():
    files = [trace_file([(0, "a")], ("time", "object")), trace_file([("b",)], ("object",))]
    assert "has no time, unlike" in " ".join(edgebed("trace", *files).stderr.split())


def test_a_pipe_is_read_as_often_as_a_file():
    os.mkfifo("pipe")
    threading.Thread(target=Path("pipe").write_text, args=["object,size\n" + "a,10\n" * 30_000 + "b,90\n"]).start()
    assert experiment(workload={"file": "pipe", "requests": 2}).workload.catalogue_bytes == 100


def test_only_a_run_that_reads_a_trace_imports_pyarrow():
    code = (
        "import sys, edgebed.cli.commands, edgebed; edgebed.run(sys.argv[1], engine='model', out='a');"
        "assert 'pyarrow' not in sys.modules;"
        "print(edgebed.run({'schemes': ['nocache'], 'workload': {'kind': 'trace', 'file': '/dev/stdin'}}, "
        "engine='model', out='b').folder)"
    )
    subprocess.run([sys.executable, "-c", code, scenario_file()], input=b"a\nb\n", check=True, capture_output=True)
    assert len(Path("b/requests.csv").read_text().splitlines()) == 3


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("before", [0, 4799, 70_000])
def test_text_is_decoded_wherever_its_first_accent_stands(encoding, before):
    content = "a" * before + "é\n" if before else "aé€"
    Path("text").write_bytes(content.encode(encoding))
    assert "".join(read_lines(Path("text"))) == content


def by_name(workload):
    lifetimes = dict(zip(asked_for(workload), workload.lifetimes.tolist(), strict=True))
    changed = [workload.object_names[obj] for obj in workload.changes.objects]
    return {name: ttl for name, ttl in lifetimes.items() if not np.isnan(ttl)}, workload.changes.times.tolist(), changed


STORE = [(10, "a", "set", 60), (14, "c", "get", 0), (12, "a", "get", 0), (11, "b", "get", 0), (15, "a", "delete", 0)]
STORE += [(13, "b", "set", 5), (13, "never", "set", 9), (16, "a", "get", 0), (17, "b", "get", 0), (18, "a", "set", 0)]


def test_lifetimes_and_changes_follow_their_objects_through_sorting_and_cuts():
    file = trace_file([(t, key, 1, 9, 1, op, ttl) for t, key, op, ttl in STORE], ("# Twitter",))
    assert by_name(experiment(workload={"file": file}).workload) == ({"a": 60, "b": 5}, [2, 4], ["b", "a"])
    cut = experiment(workload={"file": file, "start": "3s", "requests": 2}).workload
    assert (asked_for(cut), by_name(cut)) == (["c", "a"], ({"a": 60}, [1], ["a"]))


@pytest.mark.parametrize("keys", [{"rate": "1/s"}, {"columns": {"time": ""}}])
def test_a_change_keeps_its_neighbours_where_times_are_drawn(keys):
    workload = experiment(workload={"file": trace_file(sorted(STORE), ("time", "key", "op", "ttl")), **keys}).workload
    assert np.searchsorted(workload.times, workload.changes.times).tolist() == [2, 3]


def test_a_304_is_a_request_with_no_size_and_only_a_write_that_succeeded_is_a_change():
    answers = [(3, "GET", 304, 180), (0, "GET", 200, 20), (1, "PUT", 403, 0), (2, "PUT", 204, 900)]
    Path("log").write_text(log(*((second, "c", method, "/a", *rest) for second, method, *rest in answers)))
    workload = experiment(workload={"file": "log"}).workload
    assert (workload.not_modified.tolist(), workload.sizes.tolist()) == ([False, True], [20])
    assert (workload.changes.times.tolist(), workload.lifetimes) == ([2], None)
    plain = experiment(workload={"file": str(TRACES / "access.log")}).workload
    assert (plain.not_modified, plain.changes) == (None, None)
