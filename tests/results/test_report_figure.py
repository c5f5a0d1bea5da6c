"""`edgebed report --x KEY --y METRIC`, and sweeps whose rows are written out here."""

import csv
import json
import re
from pathlib import Path

import pytest
from support import edgebed, model, table

from edgebed.results.report.metrics import key_scale

T_95 = 4.302653  # Student's t for three seeds


def sweep(name="s", keys=("topology.t2",), rows=None, **state):
    rows = rows or [
        (t2, seed, "cch", mean + seed, 2e6) for t2, mean in (("1s", 50), ("80ms", 10)) for seed in (1, 2, 3)
    ]
    Path(name).mkdir()
    Path(name, "sweep.json").write_text(json.dumps({"format": 1, "keys": keys, "complete": True, "failed": []} | state))
    with Path(name, "sweep.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([(*keys, "seed", "scheme", "mean_access_delay_ms", "backhaul_bytes"), *rows])
    return name


def figure(*arguments, x="topology.t2", y="mean_access_delay_ms"):
    outcome = edgebed("report", *arguments, "--x", x, "--y", y, "--out", "f.pdf")
    assert outcome.exit_code == 0, outcome.output
    with Path("f.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file)), outcome.stderr


def test_the_figure_is_a_column_wide_with_means_and_intervals_in_order_of_x():
    assert edgebed("report", sweep(), "--x", "topology.t2", "--y", "mean_access_delay_ms").exit_code == 0
    pdf = Path("s/mean_access_delay_ms-by-topology-t2.pdf").read_bytes()
    assert float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", pdf)[1]) == pytest.approx(3.4 * 72)
    assert b"/Type3" not in pdf
    rows, warnings = figure("s", "--x-label", "$t_2^$")
    assert [(row["x_is"], row["x"], row["y"], row["seeds"]) for row in rows] == [
        ("$t_2^$ (ms)", "80", "12", "3"),
        ("$t_2^$ (ms)", "1000", "52", "3"),
    ]
    assert float(rows[0]["y_ci95"]) == pytest.approx(T_95 / 3**0.5) and not warnings
    assert [(row["y_is"], row["y"]) for row in figure("s", y="backhaul_bytes")[0]] == [("backhaul (MB)", "2")] * 2


def test_only_distinct_seeds_are_averaged():
    rows = [(t2, edge, seed, "'=$a^$", edge, 0) for t2 in ("1s", "2s") for edge in (5, 9) for seed in (1, 2)]
    drawn, _ = figure(sweep(keys=("topology.t2", "caches.edge"), rows=rows))
    assert {(row["series"], row["y"], row["y_ci95"]) for row in drawn} == {
        ("'=$a^$, caches.edge = 5", "5", ""),
        ("'=$a^$, caches.edge = 9", "9", ""),
    }
    assert {(row["series"], row["y"]) for row in figure("s", "--where", "caches.edge=9")[0]} == {("'=$a^$", "9")}
    twice, _ = figure(sweep("a"), sweep("b"))
    assert {(row["series"], row["seeds"]) for row in twice} == {("cch, a", "3"), ("cch, b", "3")}


def test_result_folders_are_points_and_seeds():
    runs = [model(seed=seed, caches={"edge": edge, "core": 2 * edge}) for edge in (3, 9) for seed in (1, 2)]
    rows, warnings = figure(*(run.folder for run in runs), x="caches.edge", y="access_delay_ms.p50")
    medians = [run.runs["cch"]["access_delay_ms"]["p50"] for run in runs]
    assert [(row["x"], row["seeds"]) for row in rows] == [("3", "2"), ("9", "2")]
    assert [float(row["y"]) for row in rows] == pytest.approx([sum(medians[:2]) / 2, sum(medians[2:]) / 2])
    assert "change with caches.edge: caches.core" in warnings


def drawn(*arguments):
    outcome = edgebed("report", *arguments, "--out", "f.pdf")
    assert outcome.exit_code == 0, outcome.output
    return table("f.csv")


def test_two_networks_never_share_a_curve_and_each_can_have_a_panel():
    rows = [(kind, edge, 1, "cch", edge, 1) for kind, edges in (("tree", (1, 2)), ("mesh", (3, 4))) for edge in edges]
    line = sweep(keys=("topology.kind", "caches.edge"), rows=rows), "--x", "caches.edge", "--y", "mean_access_delay_ms"
    names = [row["series"] for row in drawn(*line, "--name", "cch, topology.kind = mesh=M=2")]
    assert names == ["cch, topology.kind = tree"] * 2 + ["M=2"] * 2
    panels = drawn(*line, "--panel", "topology.kind", "--name", "cch=CCH", "--log", "xy", "--size", "5x2")
    assert [(row["series"], row["panel"][-4:]) for row in panels] == [("CCH", "tree")] * 2 + [("CCH", "mesh")] * 2
    assert b"/MediaBox [ 0 0 360 144 ]" in Path("f.pdf").read_bytes()


def test_bars_and_one_metric_against_another_have_their_intervals():
    bars = drawn(sweep(), "--bars", "--x", "topology.t2", "--y", "mean_access_delay_ms")
    assert [(row["x"], row["y"]) for row in bars] == [("80ms", "12"), ("1s", "52")]
    points = drawn("s", "--x", "mean_access_delay_ms", "--y", "backhaul_bytes")
    assert [(row["x"], row["y"], row["x_ci95"]) for row in points] == [
        (x, "2", bars[0]["y_ci95"]) for x in ("52", "12")
    ]


def test_a_distribution_is_that_of_the_rows():
    results = model(workload={"requests": 50})
    steps = drawn(results.folder, "--distribution", "first_byte_ms")
    assert [float(row["x"]) for row in steps] == sorted(results.column("first_byte_ms", kind=float))
    assert (steps[0]["y"], steps[-1]["y"]) == ("0.02", "1")


def test_a_metric_and_the_regret_over_time_are_those_of_the_rows():
    results = model(schemes=["lce:lru"], workload={"requests": 300}, run={"pace": "sequential", "bound": True})
    delays = results.column("first_byte_ms", kind=float)
    windows = drawn(results.folder, "--over-time", "--y", "mean_access_delay_ms")
    assert [float(row["y"]) for row in windows] == pytest.approx(
        [sum(delays[n : n + 50]) / 50 for n in range(0, 300, 50)]
    )
    regrets, best_ms = drawn(results.folder, "--over-time", "--y", "regret"), results.summary["bound"]["hindsight_ms"]
    assert [float(row["y"]) for row in regrets] == pytest.approx(
        [sum(delays[:n]) / n - best_ms for n in range(50, 301, 50)]
    )
    assert "sequential" in edgebed("report", model().folder, "--over-time", "--y", "regret").stderr


def test_emulated_points_are_never_part_of_a_modelled_curve():
    for engine, values in (("model", ("1s", "2s", "4s")), ("emulate", ("3s",))):
        sweep(engine, rows=[(t2, 1, scheme, 10, 0) for t2 in values for scheme in ("cch", "ich")])
        Path(engine, "scenario.toml").write_text(f'run.engine = "{engine}"')
    names = dict.fromkeys(row["series"] for row in figure("model", "emulate")[0])
    assert list(names) == [
        f"{scheme}, run.engine = {engine}" for scheme in ("cch", "ich") for engine in ("model", "emulate")
    ]


def test_a_table_has_intervals_and_its_names_are_escaped():
    name = r"[a]_b & 50% \input{x} |<i>"
    sweep(keys=(), rows=[(seed, one, base + seed, 0) for seed in (1, 2, 3) for one, base in ((name, 10), ("b", 20))])
    for out in ("t.tex", "t.tex", "t.md"):
        assert edgebed("report", "s", "--out", out).exit_code == 0
    latex = r"{[}a{]}\_b \& 50\% \textbackslash{}input\{x\} \textbar{}\textless{}i\textgreater{} & 12.0 $\pm$ 2.5 & 3"
    assert latex in Path("t.tex").read_text()
    assert r"| \[a\]\_b \& 50% \\input{x} \|\<i\> | 12.0 ± 2.5 | 3 |" in Path("t.md").read_text()


def test_a_table_can_have_a_column_for_each_scheme_and_maths_only_where_it_is_asked_for():
    rows = [
        (t2, 1, name, delay, 5) for t2 in ("1s", "2s") for name, delay in (("a", 10), ("$b$", 5 if t2 == "1s" else 20))
    ]
    flags = sweep(rows=rows), "--out", "t.tex", "--scheme-columns", "--name", "a=$x^2$ & y"
    assert edgebed("report", *flags, "--maths").exit_code == 0
    text = Path("t.tex").read_text()
    assert r"topology.t2 &  & $x^2$ \& y & \$b\$ \\" in text
    assert r"1s & mean access delay (ms) & 10.0 & \textbf{5.0}" in text and r"& \textbf{10.0} & 20.0" in text
    assert edgebed("report", *flags).exit_code == 0 and r"& \$x\textasciicircum{}2\$" in Path("t.tex").read_text()

    line = "s", "--x", "topology.t2", "--y", "mean_access_delay_ms", "--out", "f.pdf", "--maths", "--x-label"
    assert edgebed("report", *line, "$t_2$").exit_code == 0 and b"Oblique" in Path("f.pdf").read_bytes()
    assert "cannot set" in edgebed("report", *line, r"$\frac$").stderr


def test_a_stopped_sweep_says_so():
    failed = [{"point": {"topology.t2": "9s"}, "seed": 4, "scheme": "cch", "cause": "out of <memory>"}]
    assert "s is incomplete" in figure(sweep(complete=False, failed=failed))[1]
    Path("s/sweep.csv").unlink()
    assert edgebed("report", "s").exit_code == 0
    assert "topology.t2 = 9s, seed 4, cch: out of &lt;memory&gt;" in Path("s/report.html").read_text()


def test_a_sweep_of_seeds_alone_gets_a_table():
    assert edgebed("report", sweep(keys=(), rows=[(seed, "cch", 10 + seed, 0) for seed in (1, 2, 3)])).exit_code == 0
    assert "12.0 ± 2.5" in Path("s/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("typed", "read"),
    [
        (["0.8", "1"], ("k", [0.8, 1])),
        (["0", "5%", "0.5%"], ("k (%)", [0, 5, 0.5])),
        (["2GB", "500MB"], ("k (MB)", [2000, 500])),
        (["20", "1%"], None),
        (["known", "nan"], None),
    ],
)
def test_values_are_numbers_only_if_they_share_a_unit(typed, read):
    found = key_scale("k", typed)
    assert (found and (found[0].label, found[1])) == read


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("--x topology.t2", "both --x and --y"),
        ("--x topology.t --y backhaul_bytes", "Did you mean 'topology.t2'"),
        ("--x topology.t2 --y backhaul", "Did you mean 'backhaul_bytes'"),
        ("--x topology.t2 --y backhaul_bytes --where scheme=ich", "no run has this value"),
        ("--x topology.t2 --y backhaul_bytes --where 80ms", "KEY=VALUE"),
        ("--x topology.t2 --y backhaul_bytes --out a.gif", "name a .pdf file"),
        ("--x topology.t2 --y backhaul_bytes --y-limits 5,1", "two rising numbers"),
        ("--x topology.t2 --y backhaul_bytes --log y --y-limits 0,1", "above zero"),
        ("--x topology.t2 --y backhaul_bytes --size 7", "such as 7x3"),
        ("--x topology.t2 --y backhaul_bytes --name cchh=A", "Did you mean 'cch'"),
        ("--bars --y backhaul_bytes --panel topology.t1", "does not vary"),
        ("--bars --y backhaul_bytes --log x", "has names"),
        ("--distribution complete_ms", "a sweep keeps no requests"),
        ("--out t.tex --y backhaul", "Did you mean 'backhaul_bytes'"),
        ("--x topology.t2 --y backhaul_bytes --out s/sweep.pdf", "sweep.csv: is not from `edgebed report`"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(arguments, said):
    outcome = edgebed("report", sweep(), *arguments.split())
    assert outcome.exit_code == 2 and said in outcome.stderr
    assert sorted(path.name for path in Path().rglob("*.*")) == ["sweep.csv", "sweep.json"]


@pytest.mark.parametrize(
    ("row", "said"),
    [(("1s", 2, "cch", "1,5", 0), "line 3: mean_access_delay_ms"), (("1s", 1, "cch", 1, 0), "line 3: repeats")],
)
def test_a_damaged_sweep_is_refused_by_line(row, said):
    outcome = edgebed("report", sweep(rows=[("1s", 1, "cch", 1, 0), row]))
    assert outcome.exit_code == 2 and said in outcome.stderr
