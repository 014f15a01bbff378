"""The `hclimits` command: its subcommands, and how each kind of failure ends."""

import gc
import os
import signal
import sys
import warnings
from dataclasses import fields
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from hclimits._utils.errors import EngineError, HclimitsWarning, InputError
from hclimits._utils.shell import join_quoted
from hclimits._utils.version import __version__
from hclimits.cli import analyse, console, planning, setup_help, simulate, studies
from hclimits.cli.flags import StructureFlags, TableFlags, with_flag_groups

# Losing one of these would judge other data than were meant.
_CHOOSE_DATA = {"current", "shift", "group", "mapping", "organ", "finding", "grade", "sex"}
_CHOOSE_DATA |= {"dose", "phase", "recovery_from", "studies", "years"}
_CHOOSE_DATA |= {field.name for field in (*fields(TableFlags), *fields(StructureFlags))}

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    # Rich would take names in brackets for markup, and doubles the time that --help takes.
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


class OneValueEach(TyperCommand):
    """A script may override a setting by giving it again, so that only warns."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        valued = {
            spelling: parameter
            for parameter in self.params
            for spelling in parameter.opts
            if spelling.startswith("-") and not getattr(parameter, "is_flag", False)
        }
        given: dict[str | None, str] = {}
        words = iter(args)
        for word in words:
            name, joined, value = word.partition("=")
            if (parameter := valued.get(name)) is None:
                continue
            value = value if joined else next(words, "")
            earlier, given[parameter.name] = given.get(parameter.name, value), value
            if earlier != value and not parameter.multiple:
                problem = f"{name} takes one value, and was given {earlier!r} and {value!r}."
                if parameter.name in _CHOOSE_DATA:
                    raise InputError(f"{problem} Give it once.")
                console.tell(f"Warning: {problem} The last is used.")
        return super().parse_args(ctx, args)


for _command in (
    studies.tabulate,
    studies.review,
    studies.history,
    analyse.limits,
    analyse.report,
    planning.power,
    simulate.coverage,
    simulate.study,
    setup_help.example,
    setup_help.doctor,
):
    app.command(cls=OneValueEach)(with_flag_groups(_command))


def _show_version(wanted: bool) -> None:
    if wanted:
        console.emit(f"hclimits {__version__}\n")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Simultaneous prediction limits for counts in historical control groups."""


def run(arguments: list[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    words = join_quoted(sys.argv[1:] if arguments is None else arguments)
    try:
        with warnings.catch_warnings():
            # Results carry their warnings, and the commands print those.
            warnings.simplefilter("ignore", HclimitsWarning)
            # On Windows, Typer would take the * and ~ in names and titles for paths.
            app(words, prog_name="hclimits", windows_expand_args=False)
    except SystemExit as stop:
        return int(stop.code or 0)
    except (InputError, EngineError) as error:
        console.tell(f"Error: {error}")
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        console.tell(f"Error: {place}{error.strerror or error}.")
    except MemoryError:
        console.tell("Error: out of memory. Use fewer draws, replicates or workers.")
    return 2


def main() -> None:
    # Stopped by a batch system, the command tidies up as it does after Ctrl-C.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # The matrices are too small to share among threads, which would only spin while they wait.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # The libraries' objects live to the end, and sweeping them costs as much as a fit.
    gc.set_threshold(100_000)
    status = run()
    gc.freeze()
    sys.exit(status)
