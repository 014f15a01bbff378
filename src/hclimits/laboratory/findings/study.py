"""One study's microscopic results, whatever file they came from."""

from dataclasses import dataclass, field
from typing import NamedTuple

from hclimits._utils.errors import InputError

FACTS = ("Start", "Species", "Strain", "Route", "Duration")
LOT = ("Group", "Dose", "Control", "Phase", "Sex")


class Lot(NamedTuple):
    """The animals that are counted together. What the source does not say is None."""

    group: str | None
    dose: str | None
    control: str | None
    phase: str | None
    sex: str | None


class Animal(NamedTuple):
    lot: Lot
    early_death: str = ""


class Result(NamedTuple):
    """An organ that was examined. `finding` is empty if it was unaffected."""

    animal: str
    organ: str
    finding: str
    grade: str = ""
    # The grade as a number, where the source gives that too.
    number: int | None = None


class SourceFile(NamedTuple):
    """A file that was read. `study` is empty if it serves several."""

    study: str
    name: str
    sha256: str


class Entry(NamedTuple):
    """A line of the record. One that needs `attention` is also a warning."""

    study: str
    topic: str
    detail: str
    number: int | None = None
    attention: bool = False


@dataclass
class Study:
    name: str
    source: str
    facts: dict[str, str] = field(default_factory=dict)
    animals: dict[str, Animal] = field(default_factory=dict)
    results: list[Result] = field(default_factory=list)
    entries: list[Entry] = field(default_factory=list)
    is_left_out: bool = False

    def note(self, topic: str, detail: str, number: int | None = None) -> None:
        self.entries.append(Entry(self.name, topic, detail, number))

    def warn(self, topic: str, detail: str, number: int | None = None) -> None:
        self.entries.append(Entry(self.name, topic, detail, number, attention=True))

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.source}, study {self.name}: {cause}")

    def left_out(self, why: str) -> "Study":
        self.warn("Study left out", f"It is left out: {why}.")
        self.is_left_out = True
        return self
