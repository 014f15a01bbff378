"""A study on disk: study.json, and one file in scenarios/ for each finished scenario."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

from hclimits._utils.errors import InputError
from hclimits._utils.files import PARTIAL_SUFFIX, FilePath, write_whole
from hclimits.core.priors import prior_from_record, prior_record
from hclimits.simulation.scenario import Scenario
from hclimits.simulation.study_plan import Plan

FORMAT_VERSION = 1
_FORMAT = "hclimits study"
_LOCK = ".lock"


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
            return plan, [Scenario(**each) for each in manifest["scenarios"]], manifest["versions"]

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
