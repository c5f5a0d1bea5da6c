"""The trace formats, as declarations. `tables/` splits a file into columns, and `meaning/` makes requests of them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from ipaddress import ip_address, ip_network
from itertools import pairwise

ADDRESS = r"(?:\d{1,3}(?:\.\d{1,3}){3}|(?:[\da-fA-F]{1,4}:){7}[\da-fA-F]{1,4}|[\da-fA-F:]{0,35}::[\da-fA-F:.]{0,35})"
HOST = r"(?:[\w-]+\.)+[a-zA-Z][\w-]+(?::\d+)?"

# `is_private` would also take the addresses for documentation, which anonymised logs give their users.
_INTERNAL = [
    ip_network(prefix) for prefix in ("10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "127.0.0.0/8", "::1", "fc00::/7")
]


def is_internal(address: str) -> bool:
    try:
        return any(ip_address(address) in network for network in _INTERNAL)
    except ValueError:
        return False


@dataclass(frozen=True)
class Format:
    """Declares how a format is recognised, and what its columns mean.

    Headings are in lower case. "a|b" is the first of two that a file has, and "a+b" joins two.
    """

    about: str
    # What marks a file of this format. One with no mark is a kind of table, which `tables/detect.py` knows.
    known_by: Sequence[str] = ()  # headings, in any kind of table
    fields: Mapping[str, str] = field(
        default_factory=dict
    )  # without a header: each heading, and a pattern of its cells
    lines: Sequence[str] = ()  # patterns of a line, whose groups are the columns. The one that fits most lines is used
    record: str = ""  # the numpy type of a binary record, whose fields are id, or else time, id and size

    further: str = ""  # a pattern of the cells that may follow `fields`
    # For `fields` that other traces fit too: a test of the first rows. Only spaces and tabs are then detected.
    plausible: Callable[[Sequence[Sequence[str]]], bool] | None = None
    columns: Mapping[str, str] = field(default_factory=dict)  # by field. The others are guessed, and "" is none
    time_unit: str | None = None
    no_object: tuple[str, str] | None = None  # a pattern of the names that are no request, and the reason
    first_of: str = ""  # only the rows that have this column's first value are read
    is_key_value: bool = False  # its reads have a ttl of 0, and a size of 0 where they missed
    about_sizes: str = ""  # a note for the user, if the logged sizes are not the bytes that crossed the link
    escape: str = ""  # a mark that may stand before a name

    @property
    def is_a_kind_of_table(self) -> bool:
        return not (self.known_by or self.fields or self.lines or self.record)


def _rises_with_sizes(rows: Sequence[Sequence[str]]) -> bool:
    """Returns whether the rows begin with a time, and have a size third.

    Other simulators' traces are rows of numbers too, but theirs do not rise like times, or have no size third.
    """
    back = sum(later < time for time, later in pairwise(float(row[0].replace(",", ".")) for row in rows))
    return back <= max(1, len(rows) / 4) and any(row[2].strip("0") for row in rows)


_WHOLE, _NUMBER, _WORD = r"\d{1,20}(?:[.,]00?)?", r"\d{1,20}(?:[.,]\d{1,20})?", r"\S+"

# Counted repeats would make RE2 five times slower here.
_ISO_TIME = r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d[\d.,]*(?:Z|[-+][\d:]+)?"
_TIME = r"\[(?P<time>(?:\w{3},? )?\w+[-/. ]+\w+[-/. ][\d T:]+:\d\d[^\]]*|\d{9}[\d.]*|\d\d:\d\d:[\d:]+)\]"
_BARE_TIME = rf'"?(?P<time>{_ISO_TIME}|\d\d/\w{{3}}/\d{{4}}:\S+ [-+]\d{{4}})"?'
_PREFIX = r"^(?:.*?\s)??"  # a line's prefix from syslog, Docker or Kubernetes
_GAP = r"[\s,;|]+"
# What is quoted there is one word, a browser or a list, and no request.
_BETWEEN = r'(?P<between>(?:[^"]|"[^"\s]*"|"[^"\s]*[/,][^"]*")*)'
_REQUEST = r'"(?P<request>.*?)"'
_STATUS = r'(?:\w+=)?"?(?P<status>000|[1-3][02]\d|4\d\d|5[0-3]\d)"?'
_OTHER = r'(?:[^\s",;|]*[^\s",;|\d][^\s",;|]*|"[^"\s]*")'  # a word that is not a whole number
_SIZE = rf'(?:(?:{_GAP}{_OTHER})*?{_GAP}(?:(?:\w*bytes\w*|size)=)?"?(?P<size>\d+|-)"?)?(?:{_GAP}|$)'
_ANSWER = rf"{_GAP}(?P<among>(?:{_OTHER}{_GAP})*?){_STATUS}{_SIZE}"
_CLIENT = r"\[?(?P<client>\S+?)\]?:\d+"

FORMATS: dict[str, Format] = {
    "csv": Format("Delimited text, such as CSV or TSV: object, and optionally time, size, and cell or client."),
    "json": Format("One JSON object on each line, as nginx and most log shippers write. Fields may be nested."),
    "parquet": Format("A Parquet table."),
    "results": Format(
        "A result's own requests.csv: the requests of its first scheme.",
        known_by=("scheme", "served_by", "expected_ms"),
        columns={"object": "object", "time": "time_s", "size": "bytes", "status": ""},
        first_of="scheme",
        escape="'",
    ),
    "w3c": Format(
        "The W3C Extended Log Format, as IIS and CloudFront write it.",
        known_by=("cs-uri-stem|cs-uri|cs-uri-path",),
        columns={
            "object": "cs-uri-stem|cs-uri-path|cs-uri",
            "host": "cs(host)|cs-host|s-sitename",
            "query": "cs-uri-query",
            "size": "sc-bytes|sc-content-len",
            "content_length": "sc-content-len",
            "client": "c-ip",
            "method": "cs-method",
            "status": "sc-status",
            "range_start": "sc-range-start",
            "range_end": "sc-range-end",
        },
    ),
    "zeek": Format(
        "Zeek's http.log, with tabs or as JSON.",
        known_by=("id.orig_h", "uri"),
        columns={
            "object": "uri",
            "time": "ts",
            "size": "response_body_len",
            "client": "id.orig_h",
            "forwarded": "proxied",
        },
        about_sizes="Zeek's sizes are uncompressed, so compressed text took fewer bytes than are replayed",
    ),
    "caddy": Format(
        "Caddy's JSON access log.",
        known_by=("request.uri", "request.client_ip|request.remote_ip|request.remote_addr"),
        columns={
            "object": "request.uri",
            "host": "request.host",
            "size": "size",
            "client": "request.client_ip|request.remote_ip|request.remote_addr",
        },
    ),
    "cloudflare": Format(
        "Cloudflare's logs of HTTP requests.",
        known_by=("clientrequesturi|clientrequestpath",),
        columns={
            "object": "clientrequesturi|clientrequestpath",
            "host": "clientrequesthost",
            "time": "edgestarttimestamp|edgeendtimestamp",
            "size": "edgeresponsebodybytes|edgeresponsebytes",
            "client": "clientip",
            "method": "clientrequestmethod",
            "status": "edgeresponsestatus",
        },
    ),
    "wikimedia": Format(
        "Wikimedia's CDN traces, of text and of images.",
        known_by=("hashed_path_query|hashed_host_path_query|hashed_host_and_path",),
        columns={
            "object": "hashed_path_query|hashed_host_path_query|hashed_host_and_path",
            "query": "uri_query",
            "time": "relative_unix",
            "size": "response_size",
        },
        time_unit="s",
    ),
    "meta-cdn": Format(
        "Meta's CDN traces, from CacheLib.",
        known_by=("cachekey", "optype", "objectsize"),
        columns={"object": "cachekey", "size": "responsesize", "object_size": "objectsize", "method": ""},
        time_unit="ms",
    ),
    "meta-kv": Format(
        "Meta's key-value traces, from CacheLib.",
        known_by=("key", "op", "op_count"),
        columns={"object": "key", "time": "op_time", "size": "size", "method": "op", "count": "op_count"},
        is_key_value=True,
        time_unit="s",
    ),
    "twitter": Format(
        "Twitter's cache traces: time, key, key size, value size, client, operation and TTL.",
        fields={
            "time": _WHOLE,
            "key": ".+",
            "key_size": _WHOLE,
            "size": _WHOLE,
            "client": _WORD,
            "op": "gets?|set|add|replace|cas|append|prepend|delete|incr|decr",
            "ttl": _WHOLE,
        },
        columns={"method": "op"},
        is_key_value=True,
        time_unit="s",
    ),
    "ibm": Format(
        "IBM's object store traces: milliseconds, operation, object, and optionally size and range.",
        fields={"time": _WHOLE, "op": r"REST\.\w+\.OBJECT", "object": _WORD}
        | dict.fromkeys(("object_size", "range_start", "range_end"), r"-?\d*"),
        columns={"method": "op"},
        time_unit="ms",
    ),
    "msr": Format(
        "MSR Cambridge's block traces: time, host, disk, Read or Write, offset, size and response time.",
        known_by=("hostname", "disknumber", "type", "offset"),
        fields={"timestamp": _WHOLE, "hostname": _WORD, "disknumber": _WHOLE, "type": "read|write"}
        | dict.fromkeys(("offset", "size", "responsetime"), _WHOLE),
        columns={"object": "hostname+disknumber+offset", "method": "type", "host": ""},
        time_unit="filetime",
    ),
    "movielens": Format(
        "MovieLens ratings: user, film, rating and time, as ratings.csv, ratings.dat or u.data.",
        known_by=("userid", "movieid", "rating", "timestamp"),
        fields={"userid": _WHOLE, "movieid": _WHOLE, "rating": "[0-5](?:[.,][05]0?)?", "timestamp": r"\d{9,10}"},
    ),
    "webcachesim": Format(
        "webcachesim: time, id and size, separated by spaces.",
        fields={"time": _NUMBER, "object": _WORD, "size": _WHOLE},
        further=r"\d*",
        plausible=_rises_with_sizes,
    ),
    "umass": Format(
        "UMass YouTube: time, server, client, kind, video id and content server, separated by spaces.",
        lines=[
            r"^\s*(?P<time>\d+(?:\.\d*)?)[\s,;]+[^\s,;]+[\s,;]+(?P<client>[^\s,;]+)[\s,;]+(?:GETVIDEO|LLNWD)[\s,;]+"
            r"(?P<object>[^\s,;&]+)(?:&\S*)?[\s,;]+\S+\s*$"
        ],
        no_object=(r"\.", "a host name stands in place of the video id"),
    ),
    "squid": Format(
        "Squid's native access.log.",
        lines=[
            _PREFIX + r"(?P<time>\d{1,11}(?:\.\d+)?)\s+-?\d+\s+(?P<client>\S+)\s+\w+/(?P<status>\d{3})\s+"
            r"(?P<size>\d+)\s+(?P<method>\S+)\s+(?P<object>\S+)\s+\S"
        ],
    ),
    "s3": Format(
        "Amazon S3's server access log.",
        lines=[
            rf"^\s*\S+\s+(?P<bucket>\S+)\s+{_TIME}\s+(?P<client>\S+)\s+\S+\s+\S+\s+(?P<method>[A-Z0-9]+\.[\w.]+)\s+"
            r'(?P<key>\S+)\s+(?:".*?"|-)\s+(?P<status>\d{3}|-)\s+\S+\s+(?P<size>\d+|-)\s+(?P<object_size>\d+|-)'
        ],
        columns={"object": "bucket+key"},
    ),
    "elb": Format(
        "The access logs of Amazon's application and classic load balancers.",
        lines=[
            rf"^\s*(?:\S+\s+)?(?P<time>{_ISO_TIME})\s+\S+\s+{_CLIENT}\s+\S+\s+(?:(?:-?[\d.]+\s+){{3}})?"
            rf"(?P<status>\d{{3}}|-)\s+(?:\S+\s+\d+\s+)?(?P<size>\d+)\s+{_REQUEST}(?:\s|$)"
        ],
    ),
    "haproxy": Format(
        "HAProxy's HTTP log.",
        lines=[
            rf"{_PREFIX}{_CLIENT}\s+{_TIME}\s+\S+\s+\S+\s+(?:[-+]?\d+/){{4}}[-+]?\d+\s+(?P<status>-?\d+)\s+"
            # The request's captured headers stand in braces.
            rf'\+?(?P<size>\d+)\s[^"{{]*(?:\{{(?:(?:(?P<host>{HOST})|(?P<forwarded>{ADDRESS})(?:,[^|}}]*)?'
            r'|[^|{}"]*)[|}])+)?[^"]*"(?P<request>[^"]*)'
        ],
    ),
    "envoy": Format(
        "The default access log of Envoy and of Istio.",
        lines=[
            rf"{_PREFIX}{_TIME}\s+{_REQUEST}\s+(?P<status>\d+)\s+[-A-Z,]+\s+"
            r'(?:\S+\s+\S+\s+"[^"]*"\s+|"[^"]*"\s+"[^"]*"\s+)?\d+\s+(?P<size>\d+)\s+\S+\s+\S+\s+"(?P<forwarded>[^"]*)"\s+'
            rf'"[^"]*"\s+"[^"]*"\s+"(?P<host>[^"]*)"(?:\s+"[^"]*"(?:\s+\S+){{3}}\s+{_CLIENT}(?:\s|$))?'
        ],
    ),
    "clf": Format(
        "Access logs with a date, a quoted request, a status and a size, as Apache and nginx write them.",
        lines=[
            rf"^(?P<before>.*?){_TIME}{_BETWEEN}{_REQUEST}{_ANSWER}",
            rf"^(?P<before>.*?){_TIME}{_BETWEEN}{_REQUEST}{_GAP}\d+{_ANSWER}",  # a duration comes first
            rf'^(?P<before>.*?){_TIME}(?P<between>[^"]*?){_GAP}{_STATUS}{_GAP}{_REQUEST}{_SIZE}',
            rf"^(?P<before>.*?){_BARE_TIME}{_BETWEEN}{_REQUEST}{_ANSWER}",
        ],
    ),
    "ids": Format(
        "One id on each line.",
        lines=[r"^\s*(?P<object>\S+)\s*$"],
        no_object=(r"^\*$", "a checkpoint's mark, as in the LIRS traces"),
    ),
    "oracleGeneral": Format("libCacheSim's time, id, size and next access, in 24 bytes.", record="<u4,<u8,<u4,<i8"),
    "timeIdSize": Format("libCacheSim's time, id and size, in 16 bytes.", record="<u4,<u8,<u4"),
    "int32be": Format("One id in each big-endian integer of 4 bytes, as in cache2k's traces.", record=">u4"),
    "int32le": Format("One id in each little-endian integer of 4 bytes.", record="<u4"),
    "int64be": Format("One id in each big-endian integer of 8 bytes.", record=">u8"),
    "int64le": Format("One id in each little-endian integer of 8 bytes.", record="<u8"),
}
