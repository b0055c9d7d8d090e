"""Tables in docs/results, which are measured a row at a time, and can be resumed."""

import csv
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

DOCS = Path(__file__).parents[1] / "docs"
Rows = dict[tuple[str, ...], dict[str, str]]


def key(case: Sequence[Any]) -> tuple[str, ...]:
    return tuple(map(str, case))


def completed(name: str, cases: Sequence[Any], measure: Callable[[Any], dict[str, Any]]) -> Rows:
    """The rows of some named tuples, by their ``key``. Those that the table lacks are measured, and added to it."""
    path, fields = DOCS / "results" / f"{name}.csv", cases[0]._fields
    stored = csv.DictReader(path.read_text().splitlines() if path.exists() else [])
    rows = {key([row[field] for field in fields]): row for row in stored}
    missing = [case for case in cases if key(case) not in rows]
    with ProcessPoolExecutor() as pool:
        for case, figures in zip(missing, pool.map(measure, missing), strict=True):
            rows[key(case)] = row = dict(zip(fields, key(case), strict=True)) | figures
            print(*row.values(), flush=True)
            with path.open("w", newline="") as file:
                writer = csv.DictWriter(file, list(row), lineterminator="\n")
                writer.writeheader()
                writer.writerows(rows[key(each)] for each in cases if key(each) in rows)
    return rows
