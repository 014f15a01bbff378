"""The commands that help with getting started: example and doctor."""

import os
from collections.abc import Iterator
from typing import Annotated

import typer

from hclimits._utils.errors import EngineError, InputError
from hclimits.cli import console, flags
from hclimits.io.stored.outputs import Output


def example(
    file: Annotated[
        flags.Text, typer.Argument(metavar="[FILE]", help="The same as -o FILE.")
    ] = None,
    output: flags.Output = None,
    force: flags.Force = False,
    send: Annotated[
        flags.Text, flags.option("DIR", "Write a laboratory's SEND studies instead.")
    ] = None,
) -> None:
    """Write a small sample file of simulated counts, or simulated SEND studies."""
    from hclimits.core.example import example_text

    if send is not None:
        from hclimits.laboratory.sources.simulated import write_laboratory

        if file or output or not send:
            raise InputError("--send takes a folder, and no other output.")
        current = write_laboratory(send)
        console.tell(f"Wrote simulated SEND studies to {send}. {current} is the current one.")
        return
    if file and output:
        raise InputError("Name the output once: as FILE or with -o.")
    output, text = file or output, example_text()
    console.check_output(output, Output.EXAMPLE, force)
    console.emit(text, output, "csv")
    if output:
        console.tell(
            f"Wrote simulated counts to {output}. Read them with --current-where Group=Current."
        )


def doctor() -> None:
    """Show the engines, versions and cache, and what to do about what is missing."""
    from hclimits.bayes.engines.choice import ENGINES
    from hclimits.bayes.engines.cmdstan_engine import cache_directory
    from hclimits.core.example import example_history
    from hclimits.estimating import fit

    def say(text: str) -> None:
        console.emit(f"{text}\n")

    say(f"Versions: {', '.join(_versions())}\n")
    working = []
    for name in ENGINES:
        try:
            # A small real fit, since an engine that is found may still not run.
            fit(example_history(), engine=name, chains=1, draws=100, warmup=100, rng=1)
            engine = ENGINES[name]()
            used = ", ".join(f"{part} {version}" for part, version in engine.versions.items())
            where = f" in {path}" if (path := getattr(engine, "path", None)) else ""
            say(f"Engine {name}: works ({used}{where}).")
            working.append(name)
        except EngineError as error:
            say(f"Engine {name}: not usable. {error}")
    say(f"`--engine auto` uses {working[0]}." if working else "Only the frequentist methods work.")
    cache = cache_directory()
    nearest = next(folder for folder in (cache, *cache.parents) if os.path.exists(folder))
    writable = nearest.is_dir() and os.access(nearest, os.W_OK)
    remark = "" if writable else " It cannot be written to; set HCLIMITS_CACHE to another folder."
    say(f"\nCache for CmdStan's compiled models: {cache}.{remark}")
    if not working:
        raise typer.Exit(2)


def _versions() -> Iterator[str]:
    from importlib.metadata import PackageNotFoundError, version

    from hclimits._utils.version import versions

    yield from (f"{name} {number}" for name, number in versions().items())
    for name in ("arviz", "matplotlib", "cmdstanpy", "python-calamine", "distributed"):
        try:
            yield f"{name} {version(name)}"
        except PackageNotFoundError:
            yield f"no {name}" + (" (only --scheduler needs it)" if name == "distributed" else "")
