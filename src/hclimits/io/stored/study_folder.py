"""A simulation study on disk: a user's own scenarios, study.json, and each finished scenario."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import MISSING, asdict, fields
from pathlib import Path
from typing import Any

from hclimits._utils.errors import InputError
from hclimits._utils.files import PARTIAL_SUFFIX, FilePath, write_whole
from hclimits._utils.options import folded, listed, one_of
from hclimits.core.priors import prior_from_record, prior_record
from hclimits.io.tables.header import open_plain
from hclimits.io.tables.numbers import numbers
from hclimits.io.tables.table import Table
from hclimits.simulation.scenario import Scenario
from hclimits.simulation.study_plan import Plan

FORMAT_VERSION = 1
_FORMAT = "hclimits study"
_LOCK = ".lock"
_FIELDS = [field.name for field in fields(Scenario)]
_NEEDED = [field.name for field in fields(Scenario) if field.default is MISSING]
_LISTS = ("probabilities", "group_size")


class StudyFolder:
    def __init__(self, path: FilePath) -> None:
        self.path = Path(path)
        self._manifest = self.path / "study.json"

    def exists(self) -> bool:
        return self._manifest.exists()

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the folder for one run, and clear what a killed run was writing."""
        from filelock import FileLock, Timeout

        if self.path.exists() and not self.exists():
            foreign = not self.path.is_dir() or any(
                not entry.name.startswith(".") for entry in self.path.iterdir()
            )
            if foreign:
                raise InputError(
                    f"{self.path} is neither a study nor an empty folder. Name a new one."
                )
        self.path.mkdir(parents=True, exist_ok=True)
        try:
            held = FileLock(self.path / _LOCK).acquire(timeout=1)
        except Timeout:
            raise InputError(f"Another run is working in {self.path}. Let it finish.") from None
        with held:
            for folder in (self.path, self.path / "scenarios"):
                for leftover in folder.glob(f".*{PARTIAL_SUFFIX}"):
                    leftover.unlink()
            yield

    def create(self, plan: Plan, scenarios: list[Scenario], versions: dict[str, str]) -> None:
        priors = [prior_record(prior) for prior in plan.priors]
        manifest = {
            "format": _FORMAT,
            "format_version": FORMAT_VERSION,
            "versions": versions,
            "settings": asdict(plan) | {"priors": priors},
            "scenarios": [asdict(scenario) for scenario in scenarios],
        }
        write_whole(self._manifest, json.dumps(manifest) + "\n")

    def read(self) -> tuple[Plan, list[Scenario], dict[str, str]]:
        if not self.exists():
            raise InputError(f"{self.path} is not a study folder: it has no study.json.")
        with _as_damage(self._manifest, "Restore it, or start again in a new folder."):
            manifest = json.loads(self._manifest.read_bytes())
            if manifest["format"] != _FORMAT:
                raise ValueError("it is some other program's")
            if manifest["format_version"] > FORMAT_VERSION:
                raise InputError(
                    f"{self.path} has study format {manifest['format_version']}, and this "
                    f"hclimits reads up to {FORMAT_VERSION}. Upgrade hclimits."
                )
            # A setting that an older folder lacks keeps its default.
            settings = dict(manifest["settings"])
            settings["methods"] = tuple(settings["methods"])
            settings["priors"] = tuple(map(prior_from_record, settings["priors"]))
            plan = Plan(**settings)
            return (
                plan,
                [Scenario(**fields) for fields in manifest["scenarios"]],
                manifest["versions"],
            )

    def is_finished(self, number: int) -> bool:
        return self._file(number).exists()

    def store(self, number: int, results: list[dict[str, Any]]) -> None:
        self._file(number).parent.mkdir(exist_ok=True)
        write_whole(self._file(number), json.dumps({"scenario": number, "results": results}) + "\n")

    def results(self, number: int) -> list[dict[str, Any]]:
        with _as_damage(self._file(number), "Delete it and run the study again."):
            stored = json.loads(self._file(number).read_bytes())
            if stored["scenario"] != number or not all("coverage" in r for r in stored["results"]):
                raise ValueError("it does not hold this scenario's results")
            return list(stored["results"])

    def _file(self, number: int) -> Path:
        return self.path / "scenarios" / f"{number:05d}.json"


@contextmanager
def _as_damage(file: Path, remedy: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{file} is damaged or not from hclimits ({error}). {remedy}") from error


def read_grid(path: str) -> list[Scenario]:
    """One scenario per row or object, under the names of `Scenario`'s parameters."""
    records = _from_json(path) if path.lower().endswith(".json") else list(_from_table(path))
    if not records:
        raise InputError(f"{path} holds no scenarios.")
    scenarios = []
    for place, record in records:
        try:
            named = {one_of(name, _FIELDS, "setting"): value for name, value in record.items()}
            if missing := [name for name in _NEEDED if name not in named]:
                raise InputError(f"A scenario needs {listed(missing)}.")
            scenarios.append(Scenario(**named))
        except InputError as error:
            raise InputError(f"{place}: {error}") from error
    return scenarios


def _from_json(path: str) -> list[tuple[str, dict[str, Any]]]:
    try:
        records = json.loads(Path(path).read_bytes())
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}.") from error
    if not isinstance(records, list) or not all(isinstance(record, dict) for record in records):
        raise InputError(f"{path} must hold a list with one object per scenario.")
    return [(f"{path}, scenario {number}", record) for number, record in enumerate(records, 1)]


def _from_table(path: str) -> Iterator[tuple[str, dict[str, Any]]]:
    table = open_plain(path, _NEEDED, None, None).table
    columns = {name: _values(table, name) for name in table.header}
    for row in range(len(table)):
        filled = {name: values[row] for name, values in columns.items() if table.text(row, name)}
        yield table.place(row), filled


def _values(table: Table, column: str) -> list[Any]:
    texts = [table.text(row, column) for row in range(len(table))]
    if folded(column) == "generator":
        return texts
    if folded(column) not in _LISTS:
        return list(numbers(table, column, None).tolist())
    # Spaces or slashes part the values, which leaves the comma free to be a decimal mark.
    found = []
    for row, text in enumerate(texts):
        parts = [part.strip(",").replace(",", ".") for part in re.findall(r"[^\s/;]+", text)]
        try:
            found.append([float(part) for part in parts])
        except ValueError:
            raise table.error(
                row, column, f"{text!r} is not a list of numbers like 0.1 0.3 0.6."
            ) from None
    return found
