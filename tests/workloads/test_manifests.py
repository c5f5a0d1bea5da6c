"""Real videos' manifests give the sizes of their files."""

import hashlib
import json
from pathlib import Path

import pytest
from support import Results, edgebed, model, scenario_file

SIZES = [[900, 5000], [1200, 4100], [700, 6000], [10, 20]]  # by segment and rendition. The last segment is short
MPD = """<?xml version="1.0"?><MPD xmlns="urn:mpeg:dash:schema:mpd:2011" mediaPresentationDuration="PT6.5S"><Period>
<AdaptationSet mimeType="audio/mp4"><Representation id="a" bandwidth="64"/></AdaptationSet>
<AdaptationSet mimeType="video/mp4">{}
<Representation id="1" bandwidth="20000"/><Representation id="0" bandwidth="4000"/></AdaptationSet></Period></MPD>"""
TEMPLATE = '<SegmentTemplate timescale="10" startNumber="0" media="r$RepresentationID$/s$Number%02d$.ts"'
MANIFESTS = {
    "master.m3u8": "#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=20000\nr1/i.m3u8\n#EXT-X-STREAM-INF:BANDWIDTH=4000\nr0/i.m3u8",
    "numbers.mpd": MPD.format(f'{TEMPLATE} duration="20"/>'),
    "timeline.mpd": MPD.format(
        f'{TEMPLATE}><SegmentTimeline><S d="20" r="2"/><S d="5"/></SegmentTimeline></SegmentTemplate>'
    ),
    "movie.json": json.dumps(
        {
            "segment_duration_ms": 2000,
            "bitrates_kbps": [4, 20],
            "segment_sizes_bits": [[8 * size for size in sizes] for sizes in SIZES[:3]],
        }
    ),
}


def video(name, **keys):
    for rendition in (0, 1):
        Path(f"r{rendition}").mkdir(exist_ok=True)
        lines = ["#EXTM3U"]
        for segment, sizes in enumerate(SIZES):
            Path(f"r{rendition}/s{segment:02}.ts").write_bytes(bytes(sizes[rendition]))
            lines += [f"#EXTINF:{2 if segment < 3 else 0.5},", f"s{segment:02}.ts"]
        Path(f"r{rendition}/i.m3u8").write_text("\n".join(lines))
    Path(name).write_text(MANIFESTS[name])
    return {"kind": "video", "manifest": f"../{name}", "videos": 2, "requests": 1, **keys}


@pytest.mark.parametrize("name", MANIFESTS)
def test_a_viewer_gets_the_manifests_sizes_and_the_folder_repeats(name):
    results = model(workload=video(name))
    assert results.column("bytes", kind=int) == [900, 4100, 6000]
    assert results.column("bitrate_bit_s", kind=float) == [4000, 20000, 20000]
    (entry,) = results.summary["inputs"]
    assert entry["sha256"] == hashlib.sha256((results.folder / entry["copy"]).read_bytes()).hexdigest()
    Path("r1/s01.ts").write_bytes(bytes(7))
    assert edgebed("run", results.folder / "scenario.toml", "--out", "again").exit_code == 0
    assert Results("again").rows() == results.rows()


def test_a_sweep_does_not_go_on_with_segments_of_other_sizes():
    sweep = ("sweep", scenario_file(workload=video("master.m3u8")), "--over", "caches.edge=1,2", "--out", "swept")
    assert edgebed(*sweep).exit_code == edgebed(*sweep).exit_code == 0
    Path("r1/s01.ts").write_bytes(bytes(7))
    outcome = edgebed(*sweep)
    assert outcome.exit_code == 2 and "other input files" in " ".join(outcome.stderr.split())


def test_length_takes_the_first_segments():
    assert model(workload=video("movie.json", length="4s")).column("bytes", kind=int) == [900, 4100]


@pytest.mark.parametrize(
    ("keys", "file", "text", "said"),
    [
        ({"segment": "1s"}, "other", "", "workload.segment"),
        ({"length": "8s"}, "other", "", "workload.length"),
        ({}, "r1/s01.ts", "", "s01.ts is missing or empty"),
        ({}, "r1/i.m3u8", "#EXTM3U\n#EXTINF:2,\ns00.ts", "equally many segments"),
        ({}, "master.m3u8", "#EXTM3U\n#EXTINF:2,\nr0/s00.ts\n#EXTINF:6,\nr0/s01.ts", "from 2 to 6 s"),
        ({}, "master.m3u8", "#EXTM3U\n#EXTINF:2,\nhttp://127.0.0.1/s.ts", "Download them"),
        ({}, "master.m3u8", '{"bitrates_kbps": []}', "segment_duration_ms"),
        ({}, "master.m3u8", "<MPD><Period>", "cannot be read"),
    ],
)
def test_a_bad_manifest_is_refused(keys, file, text, said):
    workload = video("master.m3u8", **keys)
    Path(file).write_text(text)
    outcome = edgebed("check", scenario_file(workload=workload))
    assert outcome.exit_code == 2 and said in " ".join(outcome.stderr.split())
