"""Reads a result folder back."""

import csv
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from edgebed.common.errors import BadInput
from edgebed.results.folder import FORMAT, REQUESTS, SUMMARY
from edgebed.results.rows import COLUMNS, TEXT_COLUMNS


def read_summary(folder: Path) -> dict[str, Any]:
    path = folder / SUMMARY
    try:
        summary = json.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise BadInput(f"{path}: {error.strerror}. Name a folder that `edgebed run` wrote.") from None
    except (ValueError, RecursionError) as error:
        raise BadInput(f"{path}: is not valid JSON ({error}). Run the scenario again.") from None
    if not isinstance(summary, dict) or not isinstance(summary.get("runs"), list):
        raise BadInput(f"{path}: lists no runs. Name a folder that `edgebed run` wrote.")
    if summary.get("format") != FORMAT:
        raise BadInput(f"{path}: has format {summary.get('format')!r}, and this edgebed reads {FORMAT}. Upgrade it.")
    return summary


def read_rows(folder: Path) -> Iterator[dict[str, str]]:
    """Each row of requests.csv, with names as the workload gave them. A row that a kill cut short is left out."""
    path = folder / REQUESTS
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            reader = csv.reader(file)
            header = next(reader, [])
            for missing in (column for column in COLUMNS if column not in header):
                raise BadInput(f"{path}, line 1: lacks the column {missing}. Use the file as edgebed wrote it.")
            for values in filter(None, reader):
                if len(values) != len(header):
                    line = reader.line_num
                    if len(values) < len(header) and next(reader, None) is None:
                        return
                    raise BadInput(f"{path}, line {line}: has {len(values)} fields, and the header has {len(header)}.")
                row = dict(zip(header, values, strict=True))
                for column in TEXT_COLUMNS:
                    row[column] = row[column].removeprefix("'")
                yield row
    except OSError as error:
        raise BadInput(f"{path}: {error.strerror}. A run with run.rows = false writes none.") from None
    except (UnicodeDecodeError, csv.Error) as error:
        raise BadInput(f"{path}: cannot be read ({error}). Use the file as edgebed wrote it.") from None
