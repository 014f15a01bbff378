"""Several histories from one table, one per sex, organ or finding."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import TypeAlias, TypeVar

from hclimits._utils.errors import EngineError, InputError
from hclimits._utils.progress import progress
from hclimits.core.counts import Counts, describe_history

Key: TypeAlias = str | tuple[str, ...]
By: TypeAlias = dict[str, str]
Result = TypeVar("Result")
One = TypeVar("One", Counts, Counts | None)


@dataclass(frozen=True, repr=False, eq=False)
class Endpoints(Mapping[Key, Counts]):
    """What ``read_counts(by=...)`` returns: a read-only mapping to each endpoint's `Counts`.

    A key is the `by` column's value, or a tuple of values if there are several columns.

    Attributes
    ----------
    by
        The columns that tell the endpoints apart.
    """

    by: tuple[str, ...]
    _found: dict[Key, Counts]
    _errors: dict[Key, str]

    @property
    def errors(self) -> dict[Key, str]:
        """The endpoints that could not be read, each with the reason."""
        return dict(self._errors)

    def with_future(
        self,
        *,
        litter_sizes: Iterable[int] | None = None,
        laboratory: object = None,
        covariates: Mapping[str, object] | None = None,
    ) -> "Endpoints":
        """The same future group for every endpoint; see `Counts.with_future`."""
        sizes = list(litter_sizes) if isinstance(litter_sizes, Iterator) else litter_sizes
        found = {
            key: counts.with_future(
                litter_sizes=sizes, laboratory=laboratory, covariates=covariates
            )
            for key, counts in self.items()
        }
        return Endpoints(self.by, found, self._errors)

    def __getitem__(self, key: Key) -> Counts:
        return self._found[key]

    def __iter__(self) -> Iterator[Key]:
        return iter(self._found)

    def __len__(self) -> int:
        return len(self._found)

    def __repr__(self) -> str:
        lines = [
            f"{format_endpoint(by)}: {describe_history(found)}"
            for by, found in label_endpoints(self.by, self)
        ]
        failed = label_endpoints(self.by, self._errors)
        return "\n".join(lines + [f"{format_endpoint(by)}: not read. {why}" for by, why in failed])


def label_endpoints(by: tuple[str, ...], found: Mapping[Key, Result]) -> list[tuple[By, Result]]:
    keys = ([key] if isinstance(key, str) else key for key in found)
    return list(zip((dict(zip(by, key, strict=True)) for key in keys), found.values(), strict=True))


def analyse_endpoints(
    history: One | Endpoints, analyse: Callable[[One], Result]
) -> tuple[list[tuple[By, Result]], list[tuple[By, str]]]:
    """Each endpoint's result, and the failures, none of which stops the rest."""
    if not isinstance(history, Endpoints):
        return [({}, analyse(history))], []
    results, errors = [], label_endpoints(history.by, history.errors)
    with progress("Endpoints", len(history)) as advance:
        for by, counts in label_endpoints(history.by, history):
            try:
                results.append((by, analyse(counts)))
            except (InputError, EngineError) as error:
                errors.append((by, str(error)))
            advance(1)
    return results, errors


def refuse_shared(history: Counts | Endpoints, current: object) -> None:
    several = isinstance(history, Endpoints) and len(history) + len(history.errors) > 1
    if several and current is not None:
        raise InputError(
            "One current group cannot serve several endpoints. Give each its own with "
            "--current-where or --current-file, or choose one endpoint with --where."
        )


def format_endpoint(by: Mapping[str, str]) -> str:
    return ", ".join(f"{column}={value}" for column, value in by.items())


def endpoint_prefix(by: Mapping[str, str]) -> str:
    """What starts a message about this endpoint; nothing if it is the only one."""
    return f"{format_endpoint(by)}: " if by else ""
