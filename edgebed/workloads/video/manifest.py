"""Reads a real video's bit rates and segment sizes: from HLS or DASH with their files, or from Sabre's JSON."""

import re
from collections.abc import Iterator, Sequence
from datetime import timedelta
from math import ceil
from pathlib import Path
from statistics import fmean
from typing import Annotated, Any, NamedTuple
from urllib.parse import unquote, urljoin, urlsplit
from xml.parsers.expat import ExpatError

from pydantic import BaseModel, Field, TypeAdapter, ValidationError

from edgebed.common.errors import BadInput
from edgebed.common.textfile import whole_text

_UNEVENNESS = 0.1  # by which a segment's duration may differ from the mean
_MOST_SEGMENTS = 1_000_000
_PLACEHOLDER = re.compile(r"\$(RepresentationID|Bandwidth|Number|Time|)(?:%0(\d{1,2})d)?\$")

_Positive = Annotated[float, Field(ge=1, le=1e15)]


class Manifest(NamedTuple):
    """A video as its manifest describes it: the segments' length, the bit rates and each segment's size."""

    segment_ms: float
    bitrates: tuple[float, ...]  # lowest first
    sizes: tuple[tuple[int, ...], ...]  # bytes, by segment and rendition


class _Rendition(NamedTuple):
    """One bit rate of a video, with its segments."""

    bitrate: float
    segments: list[tuple[float, int]]  # the seconds and bytes of each


class _Sabre(BaseModel):
    """A movie file of the Sabre simulator."""

    segment_duration_ms: _Positive
    bitrates_kbps: list[Annotated[float, Field(ge=0.001, le=1e12)]]
    segment_sizes_bits: list[list[_Positive]]


def is_playlist(path: Path) -> bool:
    """Returns whether this is an HLS or DASH manifest, whose sizes are those of other files."""
    return path.suffix.lower() in (".m3u8", ".m3u", ".mpd")


def as_sabre(manifest: Manifest) -> bytes:
    """Returns a file that gives the same video, and needs no other."""
    movie = _Sabre.model_construct(
        segment_duration_ms=manifest.segment_ms,
        bitrates_kbps=[bitrate / 1000 for bitrate in manifest.bitrates],
        segment_sizes_bits=[[8 * size for size in sizes] for sizes in manifest.sizes],
    )
    return movie.model_dump_json().encode()


def read_manifest(path: Path) -> Manifest:
    text = whole_text(path).lstrip()
    if text.startswith("{"):
        read = _sabre
    elif is_playlist(path) and text.startswith("#EXTM3U"):
        read = _hls
    elif is_playlist(path) and "<MPD" in text:
        read = _dash
    else:
        raise BadInput(f"{path}: is no HLS playlist, DASH manifest or Sabre JSON. Name a .m3u8, .mpd or .json file.")
    try:
        return _combined(path, sorted(read(path, text)))
    except ValidationError as error:
        fault = error.errors()[0]
        raise BadInput(f"{path}: {'.'.join(map(str, fault['loc']))}: {fault['msg']}. Correct it.") from None
    except (ValueError, KeyError, IndexError, ExpatError) as error:
        raise BadInput(f"{path}: cannot be read as a manifest ({error}). Export it again.") from None


def _combined(path: Path, renditions: Sequence[_Rendition]) -> Manifest:
    """Makes a manifest of the renditions.

    The player takes segments to be equally long. So a short last one is left out, and other odd ones are refused.
    """
    counts = {len(rendition.segments) for rendition in renditions}
    if len(counts) != 1 or 0 in counts:
        raise BadInput(f"{path}: should have video renditions with equally many segments. Encode them alike.")
    bitrates = tuple(rendition.bitrate for rendition in renditions)
    if len(set(bitrates)) < len(bitrates):
        raise BadInput(f"{path}: has two renditions of one bit rate. Keep one.")
    durations = [seconds for seconds, _ in renditions[0].segments]
    mean_s = fmean(durations[:-1] or durations)
    if durations[-1] < (1 - _UNEVENNESS) * mean_s:
        durations.pop()
    if not mean_s or any(abs(seconds - mean_s) > _UNEVENNESS * mean_s for seconds in durations):
        raise BadInput(
            f"{path}: its segments last from {min(durations):g} to {max(durations):g} s. "
            "Encode it with key frames at a fixed interval."
        )
    sizes = zip(*([size for _, size in rendition.segments[: len(durations)]] for rendition in renditions), strict=True)
    return Manifest(round(1000 * mean_s), bitrates, tuple(sizes))


def _sabre(path: Path, text: str) -> Iterator[_Rendition]:
    movie = _Sabre.model_validate_json(text)
    if any(len(sizes) != len(movie.bitrates_kbps) for sizes in movie.segment_sizes_bits):
        raise BadInput(f"{path}: each row of segment_sizes_bits should have a size for each bit rate. Correct it.")
    seconds = movie.segment_duration_ms / 1000
    for number, kbps in enumerate(movie.bitrates_kbps):
        bitrate = round(1000 * kbps, 3)
        yield _Rendition(bitrate, [(seconds, ceil(bits[number] / 8)) for bits in movie.segment_sizes_bits])


def _hls(path: Path, text: str) -> Iterator[_Rendition]:
    import m3u8  # it imports an HTTP client, which is slow

    def segments(playlist_path: Path) -> list[tuple[float, int]]:
        return [
            (segment.duration or 0, int(segment.byterange.partition("@")[0]))
            if segment.byterange
            else (segment.duration or 0, _size(playlist_path, segment.uri or ""))
            for segment in m3u8.loads(whole_text(playlist_path)).segments
        ]

    variants = m3u8.loads(text).playlists
    if not variants:
        only = segments(path)
        yield _Rendition(round(8 * sum(size for _, size in only) / (sum(seconds for seconds, _ in only) or 1)), only)
    # A playlist may list one rendition with several soundtracks, and a soundtrack alone.
    pictures = [variant for variant in variants if variant.stream_info.resolution] or variants
    for uri, stream in {variant.uri: variant.stream_info for variant in pictures}.items():
        yield _Rendition(float(stream.average_bandwidth or stream.bandwidth or 0), segments(_local(path, uri)))


def _dash(path: Path, text: str) -> Iterator[_Rendition]:
    from mpegdash.parser import MPEGDASHParser  # it imports an HTTP client, which is slow

    mpd = MPEGDASHParser.parse(text)
    if len(mpd.periods or ()) != 1:
        raise BadInput(f"{path}: should have one Period. Keep one.")
    (period,) = mpd.periods
    length = period.duration or mpd.media_presentation_duration
    if not length:
        raise BadInput(f"{path}: gives no duration, as a live stream does. Name a whole video's manifest.")
    length_s = TypeAdapter(timedelta).validate_python(length).total_seconds()
    for group in period.adaptation_sets or ():
        for stream in group.representations or ():
            if (stream.mime_type or group.mime_type or group.content_type or "").startswith("video"):
                yield _Rendition(
                    float(stream.bandwidth or 0), _dash_segments(path, [mpd, period, group, stream], length_s)
                )


def _dash_segments(path: Path, levels: Sequence[Any], length_s: float) -> list[tuple[float, int]]:
    """Returns the seconds and bytes of each segment of a DASH rendition.

    `levels` lead from the MPD down to a Representation, which inherits what it does not say itself.
    """
    base, stream = "", levels[-1]
    for level in levels:
        base = urljoin(base, level.base_urls[0].base_url_value) if level.base_urls else base
    plans = [plan for level in levels[:0:-1] for plan in level.segment_templates or level.segment_lists or ()]

    def inherited(name: str, default: Any = None) -> Any:
        return next((value for plan in plans if (value := getattr(plan, name, None)) is not None), default)

    timescale, media, listed = inherited("timescale") or 1, inherited("media"), inherited("segment_urls")
    spans = _spans(inherited("segment_timelines"), inherited("duration"), round(length_s * timescale))
    if not spans or not (media or listed):
        raise BadInput(f"{path}: lists no segments. Package it with a SegmentTemplate or a SegmentList.")
    sizes = []
    for url in listed or ():
        first, _, last = (url.media_range or "").partition("-")
        sizes.append(int(last) - int(first) + 1 if last else _size(path, urljoin(base, url.media or "")))
    for number, (time, _) in enumerate(() if listed else spans, inherited("start_number", 1)):
        values = {"RepresentationID": stream.id, "Bandwidth": stream.bandwidth, "Number": number, "Time": time, "": "$"}
        sizes.append(_size(path, urljoin(base, _filled_in(media, values))))
    return [(ticks / timescale, size) for (_, ticks), size in zip(spans, sizes, strict=False)]


def _spans(timelines: Any, duration: int | None, length: int) -> list[tuple[int, int]]:
    """Returns each segment's start and duration, in the manifest's ticks."""
    if not timelines:
        starts = range(0, length, duration)[:_MOST_SEGMENTS] if duration else ()
        return [(start, min(duration or 0, length - start)) for start in starts]
    spans: list[tuple[int, int]] = []
    time = 0
    for run in timelines[0].Ss or ():
        time, ticks = time if run.t is None else run.t, run.d or 1
        count = ceil((length - time) / ticks) if run.r == -1 else 1 + (run.r or 0)
        spans += [(time + step * ticks, ticks) for step in range(min(count, _MOST_SEGMENTS - len(spans)))]
        time += count * ticks
    return spans


def _filled_in(template: str, values: dict[str, Any]) -> str:
    return _PLACEHOLDER.sub(lambda match: str(values[match[1]]).zfill(int(match[2] or 0)), template)


def _local(manifest: Path, uri: str) -> Path:
    parts = urlsplit(uri)
    if parts.netloc:
        raise BadInput(f"{manifest}: names files on {parts.hostname}. Download them, and name them by relative paths.")
    return manifest.parent / unquote(parts.path)


def _size(manifest: Path, uri: str) -> int:
    file = _local(manifest, uri)
    if not file.is_file() or not file.stat().st_size:
        raise BadInput(f"{manifest}: its segment {file} is missing or empty. Put the video's files beside it.")
    return file.stat().st_size
