"""Reads a result folder with the standard library alone."""

import csv
import json

import tomllib

_NUMBERS = ("time_s", "bytes", "joined", "expected_ms", "first_byte_ms", "complete_ms", "outdated")
_NETWORK_EVENTS = {"cache_fails", "link_down", "link_changes"}


class Folder:
    """A run's settings, summary and rows, and what its settings allow a check to assume."""

    def __init__(self, path):
        self.path = path
        self.scenario = tomllib.loads((path / "scenario.toml").read_text())
        self.summary = json.loads((path / "summary.json").read_text())
        self.runs = {run["scheme"]: run for run in self.summary["runs"]}
        self.nodes = {node["name"]: node for node in self.summary["network"]["nodes"]}
        self.links = self.summary["network"]["links"]
        self.rows = self.table("requests.csv")
        for rows in self.rows.values():
            for row in rows:
                row.update({key: float(row[key]) for key in _NUMBERS if row.get(key)})

        settings, workload = self.scenario["run"], self.scenario["workload"]
        self.events = {event["kind"] for event in self.scenario.get("events", ())}
        self.network_changes = bool(self.events & _NETWORK_EVENTS)
        self.is_emulated = settings["engine"] == "emulate"
        self.has_radio = "radio" in self.scenario["topology"]
        self.has_players = workload["kind"] == "video"
        # A 304, a range or a revalidation makes a cache fetch other bytes than its user gets.
        self.fetches_are_whole = not ("ttl" in workload or "purge" in self.events or workload["kind"] == "trace")

    def table(self, name):
        """Return a CSV file's rows by scheme."""
        rows = {label: [] for label in self.runs}
        with (self.path / name).open(encoding="utf-8", newline="") as file:
            for row in csv.DictReader(file):
                rows[row.pop("scheme")].append(row)
        return rows

    def served(self, label):
        return [row for row in self.rows[label] if row["status"] == "ok"]

    def links_have(self, key):
        return any(isinstance(shape, dict) and key in shape for shape in self.scenario["topology"].values())

    @property
    def rates_are_fixed(self):
        """Tell whether no link is ever faster than the summary's network says."""
        return "link_changes" not in self.events and not self.links_have("trace_file")
