"""A result folder, as the report reads it."""

from dataclasses import dataclass
from pathlib import Path

from edgebed.results.folder import SUMMARY
from edgebed.results.reading import read_summary
from edgebed.results.report.files import checked, read_scenario
from edgebed.results.schema import Summary


@dataclass(frozen=True)
class Result:
    name: str
    folder: Path
    summary: Summary
    scenario: str
    settings: dict[str, str]

    @classmethod
    def read(cls, folder: Path, name: str) -> "Result":
        return cls(name, folder, checked(Summary, read_summary(folder), folder / SUMMARY), *read_scenario(folder))
