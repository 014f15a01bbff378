"""Flags that several commands share, in groups."""

import csv
import functools
import inspect
import re
from collections.abc import Callable
from dataclasses import asdict, dataclass, fields, is_dataclass
from typing import Annotated, Any

from typer import Argument, Option

from hclimits._utils.errors import InputError
from hclimits._utils.shell import expand_to_one

DEFAULT_SEED = 1


def option(metavar: str, text: str, *names: str) -> Any:
    return Option(*names, metavar=metavar, help=text, show_default=False)


def one_file(metavar: str, text: str) -> Any:
    return Argument(metavar=metavar, callback=expand_to_one, help=text)


def switch(name: str, text: str) -> Any:
    return Option(name, help=text)


Text = str | None
Texts = list[str] | None
Output = Annotated[Text, option("FILE", "Write here, not to standard output.", "-o", "--output")]
Format = Annotated[
    Text, option("table|csv|json", "By default, what -o's name ends in, or table.", "--format")
]
FailOutside = Annotated[
    bool, switch("--fail-outside", "Exit with 1 if a current group is outside.")
]
Force = Annotated[bool, switch("--force", "Replace a file that may hold somebody's work.")]
Workers = Annotated[int | None, option("N", "Processes; one per core by default.")]
Scheduler = Annotated[Text, option("ADDRESS", "Run on the Dask cluster with this scheduler.")]
Generator = Annotated[
    Text,
    option(
        "NAME",
        "dirichlet-multinomial (default), logistic-normal, random-clumped, latent-shift, graders "
        "or odd-studies.",
    ),
]
Model = Annotated[
    Text, option("NAME", "graded, dirichlet-multinomial, or auto to choose by the history.")
]
Scale = Annotated[
    Text, option("grades|cumulative", "Limits on each grade (default), or on it or worse.")
]
Engine = Annotated[Text, option("NAME", "Stan engine: auto (default), cmdstan or stanli.")]
Replicates = Annotated[int | None, option("N", "Bootstrap replicates (default 10000).")]
Level = Annotated[float | None, option("P", "Chance that all counts are within (default 0.95).")]
Methods = Annotated[Texts, option("NAME,...", "Methods to score; all fourteen by default.")]
Priors = Annotated[
    Texts, option("NAME", "A prior to score (repeatable); the paper's two by default.")
]
Seed = Annotated[int | None, option("N", f"Random seed (default {DEFAULT_SEED}).")]
Where = Annotated[Texts, option("COL=VALUE", "Keep these rows; also COL!=VALUE (repeatable).")]
Sheet = Annotated[Text, option("NAME", "The workbook's sheet, by name or number.")]
PredictiveDraws = Annotated[int | None, option("N", "Future groups to draw (default 100000).")]


@dataclass
class FutureFlags:
    future_size: Annotated[
        int | None, option("M", "Size of the group that the limits are for.")
    ] = None
    current: Annotated[
        Text, option("COUNTS", "The current group: Minimal=21,Slight=14,... or 21,14,...")
    ] = None


@dataclass
class LimitFlags:
    model: Model = None
    scale: Scale = None
    level: Level = None
    alternative: Annotated[Text, option("SIDE", "two-sided (default), upper or lower.")] = None
    judge: Annotated[Texts, option("A,B", "Set limits on these categories alone.")] = None
    engine: Engine = None
    replicates: Replicates = None
    seed: Seed = None

    def keywords(self) -> dict[str, Any]:
        values = asdict(self) | {"judge": split(self.judge)}
        seed = values.pop("seed")
        return given(**values, rng=DEFAULT_SEED if seed is None else seed)


@dataclass
class OneTableFlags:
    """The keywords of `read_counts` for one file."""

    current_where: Annotated[Texts, option("COL=VALUE", "The current group's or study's rows.")] = (
        None
    )
    categories: Annotated[Texts, option("A,B,C", "The categories, in order.")] = None
    study: Annotated[Texts, option("COL", "The column that names the groups (repeatable).")] = None
    where: Where = None
    leave_out: Annotated[Texts, option("COL=VALUE", "Drop the rows that meet all of these.")] = None
    by: Annotated[Texts, option("COL", "One analysis per value (repeatable).")] = None
    size: Annotated[Text, option("COL", "The column of group sizes; needs --remainder.")] = None
    remainder: Annotated[
        Text, option("NAME", "Category for the animals that no count includes.")
    ] = None
    order: Annotated[Text, option("COL", "Years or dates, for the drift check and the chart.")] = (
        None
    )
    category_column: Annotated[Text, option("COL", "Long tables: the column of categories.")] = None
    count_column: Annotated[
        Text, option("COL", "Long tables: the counts, unless rows are animals.")
    ] = None
    animal: Annotated[Text, option("COL", "Long tables: the column that identifies animals.")] = (
        None
    )
    pool: Annotated[Texts, option("COL", "Rows that differ here still form one history.")] = None
    ignore: Annotated[Texts, option("COL", "This column means nothing here.")] = None
    empty: Annotated[Text, option("zero|skip", "An empty or '-' cell is 0, or not examined.")] = (
        None
    )
    not_percent: Annotated[bool, switch("--not-percent", "Rows that add up to 100 are counts.")] = (
        False
    )
    decimal: Annotated[Text, option(".|,", "The decimal mark, for numbers such as 1.000.")] = None
    date_format: Annotated[
        Text, option("dmy|mdy", "Or a strptime pattern, for dates like 03/04/2020.")
    ] = None
    sheet: Sheet = None
    encoding: Annotated[Text, option("NAME", "For text not in UTF-8, UTF-16 or Windows-1252.")] = (
        None
    )
    transpose: Annotated[bool, switch("--transpose", "The studies run across the top.")] = False
    merge: Annotated[Texts, option("NEW=A,B", "Add these categories up (repeatable).")] = None
    frequency: Annotated[Text, option("COL", "The column that says how often a row occurred.")] = (
        None
    )
    absent: Annotated[
        Text, option("zero|skip", "A study with no row for a finding had none, or did not look.")
    ] = None

    def keywords(self) -> dict[str, Any]:
        lists = {
            name: split(getattr(self, name)) for name in ("categories", "by", "pool", "ignore")
        }
        return {name: value for name, value in (asdict(self) | lists).items() if value}


@dataclass
class TableFlags(OneTableFlags):
    current_file: Annotated[Text, option("FILE", "The current group, in a table of its own.")] = (
        None
    )
    current_sheet: Annotated[Text, option("NAME", "The sheet of --current-file.")] = None


@dataclass
class StructureFlags:
    """The columns that choose the multilevel model, and the future group's values in them."""

    litter: Annotated[Text, option("COL", "The column that names litters within studies.")] = None
    laboratory: Annotated[Text, option("COL", "The column that names laboratories.")] = None
    covariates: Annotated[
        Texts,
        option("COL", "Such as year, age or route (repeatable).", "--covariate", "--covariates"),
    ] = None
    future_litters: Annotated[
        Text, option("N,N,...", "Sizes of the litters that the limits are for.")
    ] = None
    future_laboratory: Annotated[
        Text, option("NAME|new", "The laboratory that the limits are for.")
    ] = None
    future_covariate: Annotated[
        Texts, option("COL=VALUE", "The value that the limits are for (repeatable).")
    ] = None

    def columns(self) -> dict[str, Any]:
        """The keywords of `read_counts`."""
        covariates = split(self.covariates)
        return given(litter=self.litter, laboratory=self.laboratory, covariates=covariates)

    def future(self) -> dict[str, Any]:
        """The keywords of `Counts.with_future`."""
        pairs = [text.partition("=") for text in self.future_covariate or ()]
        values = {name.strip(): value.strip() for name, _, value in pairs}
        if not all(values.values()) or len(values) < len(pairs):
            raise InputError("--future-covariate takes COL=VALUE, once for each covariate.")
        sizes = numbers(self.future_litters, "--future-litters")
        return given(
            litter_sizes=sizes, laboratory=self.future_laboratory, covariates=values or None
        )


def given(**values: Any) -> dict[str, Any]:
    """The options that were set, so that the library's defaults stay the only ones."""
    return {name: value for name, value in values.items() if value is not None}


def split(texts: Texts | str) -> Texts:
    """The parts of comma-separated lists; a part with a comma stands in double quotes."""
    if not texts:
        return None
    lines = [" ".join(text.splitlines()) for text in ([texts] if isinstance(texts, str) else texts)]
    return [
        part.strip() for line in lines for part in next(csv.reader([line], skipinitialspace=True))
    ]


def number(text: str, flag: str) -> int | float:
    if flag in ("--current", "--group-size") and re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", text.strip()):
        raise InputError(f"{flag} takes counts without a thousands point, not {text!r}.")
    try:
        value = float(text)
    except ValueError:
        raise InputError(f"{flag} takes numbers, and {text!r} is not one.") from None
    return int(value) if value.is_integer() else value


def numbers(text: Text, flag: str) -> Any:
    """A list from '1,2', or a dict from 'A=1,B=2'."""
    if text is None:
        return None
    parts = [part.rpartition("=") for part in split(text) or [""]]
    names, values = [name.strip() for name, _, _ in parts], [number(v, flag) for _, _, v in parts]
    if not any(names):
        return values
    if not all(names) or len(set(names)) < len(names):
        raise InputError(f"{flag} needs a different name for every number, or no names at all.")
    return dict(zip(names, values, strict=True))


def with_flag_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of each dataclass parameter as flags of their own."""
    parameters = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: p.annotation for name, p in parameters.items() if is_dataclass(p.annotation)
    }

    @functools.wraps(command)
    def gathered(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(**{field.name: values.pop(field.name) for field in fields(group)})
        command(**values)

    flat = [
        flag_parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for name, parameter in parameters.items()
        for flag_parameter in (
            inspect.signature(groups[name]).parameters.values() if name in groups else [parameter]
        )
    ]
    gathered.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    gathered.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return gathered


@dataclass
class CountingFlags:
    """For SEND studies and exports, in `tabulate` and `review`."""

    mapping: Annotated[Text, option("FILE", "Your table of terms to merge and grades to set.")] = (
        None
    )
    studies: Annotated[
        Text, option("FILE", "A row per study: start, species, strain, route, duration.")
    ] = None
    domain: Annotated[Text, option("MI|MA", "Microscopic (default) or macroscopic findings.")] = (
        None
    )
    split_modifiers: Annotated[
        bool, switch("--split-modifiers", "Count each modifier of a finding apart.")
    ] = False
    columns: Annotated[
        Texts, option("ROLE=NAME", "The column for any role, such as day (repeatable).", "--column")
    ] = None
    organ: Annotated[Text, option("COL", "An export's column of organs.")] = None
    finding: Annotated[Text, option("COL", "Its column of findings.")] = None
    grade: Annotated[Text, option("COL", "Its column of grades.")] = None
    sex: Annotated[Text, option("COL", "Its column of sexes.")] = None
    dose: Annotated[Text, option("COL", "Its column of doses.")] = None
    phase: Annotated[Text, option("COL", "Its column of phases, or of days.")] = None
    recovery_from: Annotated[
        int | None, option("DAY", "From this day on, animals are recovery animals.")
    ] = None
