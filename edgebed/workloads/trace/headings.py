"""What a table's headings usually mean."""

import re
from collections.abc import Sequence
from functools import lru_cache

from edgebed.common.tables.languages import in_english
from edgebed.workloads.trace.formats import FORMATS

_UNIT = re.compile(r"(?:[\W_]+|(?<=time)|(?<=stamp)|(?<=size))(?:in[\W_]*)?([a-zµμ]+)\W*$")
_TIME_UNITS = {
    "s": "s sec secs seconds",
    "ms": "ms msec msecs millis millisecond milliseconds",
    "us": "us µs μs usec usecs micros microsecond microseconds",
    "ns": "ns nsec nanos nanoseconds",
    "min": "min mins minutes",
    "h": "h hour hours",
    "d": "days",
}
_SIZE_UNITS = {"B": "b byte bytes", "kB": "kb kbytes kilobytes ko", "MB": "mb mbytes megabytes mo", "GB": "gb"} | {
    unit: unit.lower() for unit in ("KiB", "MiB", "GiB")
}
_SIZE_UNITS |= {"0.125B": "bit bits", "125B": "kbit kbits", "125kB": "mbit mbits"}
_UNITS = {"time": _TIME_UNITS, "ttl": _TIME_UNITS, "size": _SIZE_UNITS, "object_size": _SIZE_UNITS}

# Without case, punctuation or unit. An earlier pattern wins.
_USUAL = {
    "object": (
        "(http)?req(uest)?(url|uri)|urloriginal|urlfull",
        "(object|obj|content|video|movie|item|file)(id|name|key|path)?"
        "|(http|req|request|url|uri)?(url|uri|path)|(cache)?key|lb[an]",
        "(http)?request(line)?",
        "(resource|asset|chunk|segment|blob|photo|product|track|page)(id|name|url|path)",
        "id",  # it may just as well number the rows
    ),
    "time": (
        "msec",  # nginx often logs it beside the next three
        "(request|req|arrival|access|event|op|log|start|unix|epoch|relative)?(timestamp|ts|epoch|unix)(utc)?"
        "|(req|arrival|access|event|op|log|start|unix|epoch)?time(utc)?",
        "(request|event)?datetime(utc)?|timeiso(8601)?|startutc",
        "timelocal",
        "requesttime|(created|requested|accessed|logged)(at|on)|(request|access|event)date",
        "date|day",
        "t|when|(ts|tv)?secs?|seconds|arrival|hhmm(ss)?|timeofday",
        ".*timestamp.*",
    ),
    "size": (
        "bodybytes(sent)?|(http)?responsebody(bytes|size|len|length)|downstreamcontentsize",
        "size|bytes?|(response|resp|res|reply|return|value|transfer)(size|bytes|length)|bytes(sent|out)|sentbytes|n(um)?bytes",
        "(response|resp)?contentlength",
        "length|len|(http)?responsewritten",
        "(download|downloaded|transferred|served|payload|data|total|io|chunk|segment|image|page|body)(size|bytes)"
        "|bytes(downloaded|transferred|served)",
    ),
    "object_size": (
        "(object|obj|content|file|video|item)(size|bytes)",
        "(object|obj|file|entity|instance)(length|len)|(total|full|complete)(object|file)(size|length)|objecttotalsize",
    ),
    "content_length": ("(senthttp|upstreamhttp|response|resp|sc)?contentlen(gth)?",),
    "cell": ("(serving)?(cell|bs|station|basestation|enb|enodeb|gnb|site|tower|node|pop)(id|name)?|eci|nci|e?cgi",),
    "client": (
        "(id)?(client|user|ue|subscriber|customer|viewer|device)(id)?",
        "(client|user|ue|subscriber|customer|viewer|visitor)(ip|ipaddress|host|hash)|cip|imsi|visitorid",
        "client(addr|address)",
        "(remote|src|source)?(ip|addr|ipaddr|ipaddress)|remote(host|address)?",
        "(user|client)name|uid|.+(user|client)(id|ip)",
    ),
    "forwarded": ("(http)?(cfconnectingip|trueclientip)", "(http|cs)?x?forward(ed)?for|xff", "(http)?x?realip|proxied"),
    "host": (
        "(req|request)?host",
        "httphost|vhost|virtualhost|authority|(url)?domain(name)?|fqdn|sni",
        "servername|(web)?site|bucket",
        "hostname|server",
    ),
    "query": ("(url|uri|(client)?request)?(query|querystr|querystring)|args|qs|(url|query)?params",),
    "method": (
        "(http|request|httprequest|req)?(method|verb)",
        "op|opcode|(op|io|request)(type|name)|operation|command|cmd|rw",
        "type|action",
    ),
    "status": ("(http|response|httpresponse|downstream)?status(code)?|(http|response)code", "code|response|result"),
    "count": ("opcount",),
    "ttl": ("ttl", "(cache|edge|obj|object|beresp)ttl|timetolive|s?maxage|lifetime"),
    "range": (
        "(senthttp|upstreamhttp|http|response|resp|sc|downstream)?contentrange",
        "(http|request|req|cs|bytes?)?range(header|str)?",
    ),
    "range_start": ("(sc|byte)?range(start|begin|from|first|offset)|(start|first)byte|byte(start|offset)|startrange",),
    "range_end": ("(sc|byte)?range(end|to|last|stop)|(end|last)byte|byteend|endrange",),
    "cache_control": ("(senthttp|upstreamhttp|response|resp|sc|downstream|origin)?(header)?cachecontrol",),
    "cache_status": (
        "(upstream|cache|cf|cdn|edge|proxy|senthttp)?x?cache(status|result|state)|cachehitstatus",
        "(senthttp|sc)?x?cache|(varnish)?handling|hitmiss|fastlyinfostate|x?edgeresulttype",
    ),
}
# Headings that point to a field if its values look right, to a part of an object's name, or away from the client.
_HINTS = {
    "time": "(?!.*(respon|taken|laten|durat|watch|upstream|process|serv|load|first|play|dwell|wait|life|expir|ttl"
    "|modif|publish|release|birth|regist|^end)).*(time|clock|slot|elapsed|tick|step|epoch|date).*|[mun]secs?|[mun]s",
    "size": "(?!.*(req|rec|rx|read|upl|upstr|head|key|cache|win|buf|batch|sample|queue|screen|packets|pkts"
    "|^ul|^up|^in|^cs)).*(bytes|size|sz|volume|sent)|[km]b",
    "status": ".*(status|code)",
    # English for something that is neither a size nor a client.
    "other": ".*(id|no|nr|num|index|key|hash|code|count|time|dur|len|rate|views|likes|price|year|rank|port|offset|block"
    "|size|bytes|type|name|agent|refer|lat|lon|proto|version|ms|sec).*|x|y",
    "disk": "(disk|volume|vol|device|dev|lun|asu)(id|no|num|number)?",
    "segment": "(segment|seg|chunk)(id|no|nr|num|number|index|idx)?",
    "client": "(?!is|has|num|.*per).*(user|usr|client|subscriber|requester|viewer|visitor|customer|msisdn|^ue|^src)"
    "(id|no|nr|num|number|index|idx|hash|key)?",
    "server": ".*(dst|dest|serv|upstream|local|resp|origin|target|edge|backend|proxy|peer|node|^sip).*",
}

_FRACTION = re.compile(r"(?:tv|ts|time|timestamp)?[\W_]*(\w+)\W*")

_RANKED = {
    field: re.compile("|".join(f"(?P<_{rank}>{pattern})" for rank, pattern in enumerate(usual)))
    for field, usual in _USUAL.items()
}
# A user's own Cache-Control or Content-Length says nothing of the answer.
_OF_THE_ANSWER = ("cache_control", "content_length")
_IN_THE_REQUEST = re.compile(r"(?:^|\.)(?:http|client)?_?req(?:uest)?_?(?:headers?)?\.")
_SPACES = re.compile(r"[\s_-]")
_PUNCTUATION = re.compile(r"[\W_]")


def plain(name: str) -> str:
    return name.strip().lstrip("#").strip().casefold()


def unit_in(heading: str, field: str) -> str | None:
    """Returns the unit of a heading such as `time_ms`, `size (kB)` or `usec`."""
    match = _UNIT.search(heading)
    if not match and field == "time":
        return None if heading == "msec" else fraction_unit(heading)  # nginx's msec is seconds, with decimals
    return _unit_named(match[1] if match else heading, field)


def fraction_unit(heading: str) -> str | None:
    """Returns the unit of a heading such as `tv_usec`, whose column may hold the rest of a second."""
    match = _FRACTION.fullmatch(heading)
    unit = _unit_named(match[1], "time") if match else None
    return unit if unit in ("ms", "us", "ns") else None


def _unit_named(word: str, field: str) -> str | None:
    return next((unit for unit, words in _UNITS.get(field, {}).items() if word in words.split()), None)


def candidates(names: Sequence[str], field: str, by_their_ends: bool = False) -> list[list[str]]:
    """Returns the headings that may stand for a field, in groups from the likeliest down."""
    ranks = {name: rank for name in names if (rank := _rank(name, field)) and (by_their_ends or rank[0] < 1)}
    return [[name for name in ranks if ranks[name] == rank] for rank in sorted(set(ranks.values()))]


def is_usual(name: str) -> bool:
    return any(_rank(name, field) for field in _USUAL)


def hints_at(name: str, field: str) -> bool:
    name = in_english(name)
    bare = _UNIT.sub("", name) if unit_in(name, field) else name
    spellings = (_PUNCTUATION.sub("", spelling)[:80] for spelling in (name, bare))
    return field in _HINTS and any(re.fullmatch(_HINTS[field], spelling) for spelling in spellings)


@lru_cache(maxsize=4096)
def _rank(name: str, field: str) -> tuple[int, int] | None:
    """Ranks a heading for a field, lowest first. A nested heading also fits by its end, which counts for less."""
    if name == field or len(name) > 80:
        return (-1, 0) if name == field else None
    if field in _OF_THE_ANSWER and _IN_THE_REQUEST.search(name):
        return None
    parts, ranks = in_english(name).split("."), []
    for start in range(len(parts)):
        end = ".".join(parts[start:])
        for spelling in (end, _UNIT.sub("", end)) if unit_in(end, field) else (end,):
            if match := _RANKED[field].fullmatch(_PUNCTUATION.sub("", spelling)):
                ranks.append((start > 0, int(str(match.lastgroup)[1:])))
    return min(ranks, default=None)


def first_present(choices: str, names: Sequence[str]) -> list[str]:
    """Returns the headings of the first choice in "a|b+c" that a table has, however their words are separated."""
    known = {_SPACES.sub("", name): name for name in names}
    options = (_SPACES.sub("", choice).split("+") for choice in choices.split("|") if choice)
    return next(([known[part] for part in parts] for parts in options if all(part in known for part in parts)), [])


def declared_for(names: Sequence[str]) -> str | None:
    """Returns the format that is known by these headings."""
    known = (name for name, format in FORMATS.items() if format.known_by)
    return next(
        (name for name in known if all(first_present(choice, names) for choice in FORMATS[name].known_by)), None
    )
