"""Which bytes each row of a log moves, and whether a cache may keep them."""

import gzip
import json
import re
from pathlib import Path

import pytest
from support import edgebed, experiment, model, shared

from edgebed.common.ranges import Caching

MB = 1_000_000
LINE = '192.0.2.1 - - [01/May/2024:10:00:00 +0000] "GET /a HTTP/1.1" {} {} "-" "curl/8" {}\n'
CLOUDFRONT = "#Fields: cs-uri-stem sc-status sc-bytes sc-content-len sc-range-start sc-range-end\n"


def replayed(content, **keys):
    Path("log").write_text(content)
    return experiment(workload={"file": "log", **keys}).workload


def ranges_of(workload):
    """Return the first byte, the count of bytes and the file's size of each request."""
    slices, portions = workload.slices, workload.portions
    starts = slices.offsets[workload.objects] + portions.starts
    return list(zip(starts, portions.sizes, slices.file_sizes[workload.objects], strict=True))


def caddy(request, response, **fields):
    asked = {"uri": "/a", "remote_ip": "192.0.2.1", "headers": request}
    return json.dumps({"request": asked, "resp_headers": response, "status": 200, "size": 9, **fields}) + "\n"


@pytest.mark.parametrize(
    "content",
    [
        "url,status,bytes,content_range\n/a,206,500,bytes 2000000-2000499/9000000\n",
        "url,status,bytes,Content-Range\n/a,206,790,2000000-2000499/9000000\n",  # with the head's bytes
        "url,http_range,sent_http_content_range\n/a,bytes=2000000-,bytes 2000000-2000499/9000000\n",
        "url,status,bytes,range,object_size\n/a,206,500,bytes=2000000-,9000000\n",
        "url,status,bytes,Range,file_size\n/a,206,500,Bytes=2000000-2999999,9000000\n",  # and then aborted
        "url,byte_range,object_size\n/a,2000000-2000499,9000000\n",
        "url,start_byte,end_byte,object_size\n/a,2000000,2000499,9000000\n",
        "0 REST.GET.OBJECT a 9000000 2000000 2000499\n",
        CLOUDFRONT + "/a 200 9000400 9000000 - -\n/a 206 900 500 2000000 2000499\n",
        LINE.format(206, 500, '"bytes=2000000-" "bytes 2000000-2000499/9000000"'),
        LINE.format(200, 9 * MB, "range=-") * 3000 + LINE.format(206, 500, "range=bytes=2000000-2000499 rt=0.1"),
        caddy({}, {"Content-Range": ["bytes 2000000-2000499/9000000"]}, status=206, size=500),
    ],
    ids=range(12),
)
def test_a_range_is_read_however_it_was_logged(content):
    assert ranges_of(replayed(content))[-1] == (2 * MB, 500, 9 * MB)


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ("206,500,bytes=-500", (9 * MB - 500, 500, 9 * MB)),
        ("206,,bytes=8000000-", (8 * MB, MB, 9 * MB)),
        ("200,9000000,bytes=5-9", (0, 9 * MB, 9 * MB)),  # the server ignored the range
        ("200,70000,", (0, 70_000, 9 * MB)),
    ],
)
def test_a_range_counts_as_the_server_took_it(row, expected):
    workload = replayed(f"url,status,bytes,range,object_size\n/a,206,1,bytes=0-0,9000000\n/a,{row},9000000\n")
    assert ranges_of(workload)[-1] == expected


@pytest.mark.parametrize(
    ("answers", "caching"),
    [
        ([(200, 9 * MB), (206, 500), (206, 9 * MB)], ["NORMAL", "HIT_ONLY", "NORMAL"]),
        ([(200, 9 * MB), (200, 8.5 * MB), (200, MB), (200, "-")], ["NORMAL", "NORMAL", "HIT_ONLY", "HIT_ONLY"]),
        ([(206, 500), (206, 500)], ["BYPASS", "BYPASS"]),
        ([(200, 30), (206, 70)], ["NORMAL", "BYPASS"]),  # the first answer was cut short
    ],
)
def test_a_part_with_no_offset_leaves_no_copy(answers, caching):
    workload = replayed("".join(LINE.format(status, str(size).removesuffix(".0"), "") for status, size in answers))
    assert [Caching(rule).name for rule in workload.portions.caching] == caching


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        *(
            (f'url,bytes,cache_control\n/a,9,"{header}"\n', expected)
            for header, expected in {
                "no-store": "never",
                "Private, max-age=60": "never",
                "no-cache": "never",
                "max-age=0, must-revalidate": "never",
                "public,max-age=60": 60,
                "max-age=0, s-maxage=600": 600,
                "max-age=60,%20public": 60,
                'private=""set-cookie"", max-age=60': 60,
                "public": None,
                "-": None,
            }.items()
        ),
        *(
            (f"url,bytes,{heading}\n/a,9,{status}\n", expected)
            for heading, status, expected in [
                ("upstream_cache_status", "BYPASS", "never"),
                ("CacheCacheStatus", "dynamic", "never"),
                ("cf-cache-status", "DYNAMIC", "never"),
                ("x_cache", "PASS", "never"),
                ("fastly_info_state", "HITPASS", "never"),
                ("cacheStatus", "PRIVATE_NOSTORE", "never"),
                ("cache_status", "edge; fwd=bypass", "never"),
                ("x_cache", '"HIT, PASS"', None),
                ("cache_status", "MISS", None),
                ("cache_status", "EXPIRED", None),
                ("http_cache_control", "no-cache", None),  # the user's own
                ("sent_http_cache_control", "max-age=5", 5),
                ("edge_ttl", "5", 5),
            ]
        ),
        (LINE.format(200, 9, '"public, max-age=60" MISS'), 60),
        (LINE.format(200, 9, '"-" BYPASS 0.002'), "never"),
        (LINE.format(200, 9, 'cs=MISS cc="private, no-store"'), "never"),
        (LINE.replace('"-"', '"http://b.example/private?do=pass"').format(200, 9, ""), None),
        (caddy({"Cache-Control": ["no-cache"]}, {"Cache-Control": ["max-age=60"]}), 60),
        (caddy({"Cache-Control": ["no-cache"]}, {}), None),
        ("key,op,size,ttl\na,get,9,0\n", None),
        ("url,method,size,ttl\n/a,GET,9,0\n", "never"),
    ],
    ids=lambda value: str(value)[-45:].strip(),
)
def test_a_lifetime_or_a_bypass_is_read_however_it_was_logged(content, expected):
    workload = replayed(content)
    if workload.portions and workload.portions.caching[0] == Caching.BYPASS:
        assert expected == "never"
    else:
        assert (None if workload.lifetimes is None else workload.lifetimes[0]) == expected


def logged_in(name):
    """Add up a real log's bytes with none of edgebed's code."""
    path = shared(f"data/requests/{name}")
    if name.endswith(".log.gz"):
        return sum(map(int, re.findall(rb'"GET [^"\n]*" 20[06] (\d+)', gzip.decompress(path.read_bytes()))))
    if name.endswith(".bin"):
        data = path.read_bytes()
        return sum(int.from_bytes(data[at : at + 4], "little") for at in range(12, len(data), 24))
    lines = path.read_text().splitlines()
    return (
        sum(int(line.split(",")[3]) for line in lines[1:])
        if "csv" in name
        else sum(int(line.split()[2]) for line in lines)
    )


@pytest.mark.parametrize(
    "name",
    [
        "nasa_aug95.log.gz",
        "apache_combined.log.gz",
        "cloudPhysicsIO.csv",
        "cloudPhysicsIO.oracleGeneral.bin",
        "webcachesim_test.tr",
    ],
)
def test_with_no_cache_a_real_log_moves_the_bytes_that_it_records(name):
    file, logged = str(shared(f"data/requests/{name}")), logged_in(name)
    results = model(schemes=["nocache"], workload={"file": file}, run={"pace": "sequential"})
    assert results.runs["nocache"]["origin_bytes"] == sum(results.column("bytes", kind=int))
    assert results.runs["nocache"]["origin_bytes"] == pytest.approx(logged, rel=1e-6)
    assert json.loads(edgebed("trace", file, "--json").stdout)["logged_bytes"] == logged


def test_an_anonymous_copy_keeps_ranges_and_lifetimes():
    rows = ["/a,206,5,bytes 2000000-2000004/9000000,max-age=60", "/b,200,7,,no-store", "/a,304,0,,", "/c,206,3,,"]
    original = replayed("url,status,bytes,content_range,cache_control\n" + "\n".join(rows))
    assert edgebed("trace", "log", "--anonymise", "copy.csv").exit_code == 0
    copy = experiment(workload={"file": "copy.csv"}).workload
    assert ranges_of(copy) == ranges_of(original)
    assert copy.portions.caching.tolist() == original.portions.caching.tolist()
    assert copy.not_modified.tolist() == [False, False, True, False]
    assert copy.lifetimes[[0, 2]].tolist() == [60, 60]
