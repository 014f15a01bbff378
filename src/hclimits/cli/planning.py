"""The command that plans a study: power."""

import json
from typing import Annotated, Any

from hclimits._utils.errors import InputError
from hclimits.cli import console, flags
from hclimits.cli.flags import TableFlags, Text, Texts, given, numbers, option


def power(
    file: Annotated[
        Text, flags.one_file("[FILE]", "A history; leave it out to give a --background.")
    ] = None,
    *,
    sizes: Annotated[
        list[str], option("N,N,...", "Animals in the control and each dose (repeatable).")
    ],
    extra_risk: Annotated[list[str], option("P,...", "Each dose's extra risk (repeatable).")],
    drift: Annotated[
        Texts, option("F,...", "Factors on the new study's odds of the finding (default 1).")
    ] = None,
    background: Annotated[
        Text, option("P[,P,...]", "The controls' true incidence, or each category's share.")
    ] = None,
    call: Annotated[
        Text, option("possible|likely", "The weakest call that counts (default possible).")
    ] = None,
    event: Annotated[Texts, option("A,B", "Count these categories as the finding.")] = None,
    prior: Annotated[Text, option("NAME", "The prior of effects, such as tumour.")] = None,
    prior_probability: Annotated[
        float | None, option("P", "Of an effect, for a finding that is chosen in advance.")
    ] = None,
    history_weight: Annotated[
        float | None, option("P", "The probability that the study is like its history.")
    ] = None,
    runs: Annotated[int | None, option("N", "Studies to simulate (default 1000).")] = None,
    engine: flags.Engine = None,
    seed: flags.Seed = None,
    table: TableFlags,
    form: Annotated[Text, option("table|csv|json", "By default, table.", "--format")] = None,
) -> None:
    """Give a planned study's power and false calls, with the history and without."""
    form = console.chosen_format(form, None)
    if file is None and table.keywords():
        raise InputError("Flags about a table need a FILE.")
    from hclimits._utils.display import without_warnings
    from hclimits.cli import endpoints
    from hclimits.core.endpoints import Endpoints
    from hclimits.laboratory import planning

    history = None if file is None else endpoints.read(file, table, None)[0]
    if isinstance(history, Endpoints):
        raise InputError("power plans for one endpoint. Choose it with --where.")
    settings = given(
        drift=_read_list(",".join(drift), "--drift") if drift else None,
        background=None if background is None else _read_list(background, "--background"),
        call=call,
        event=flags.split(event),
        prior=prior,
        prior_probability=prior_probability,
        history_weight=history_weight,
        runs=runs,
        engine=engine,
        rng=flags.DEFAULT_SEED if seed is None else seed,
    )
    designs = [_read_list(design, "--sizes") for design in sizes]
    effects = [_read_list(effect, "--extra-risk") for effect in extra_risk]
    result = planning.power(history, designs, effects, **settings)
    frame = result.to_frame().assign(runs=result.runs, seed=result.seed)
    if form == "json":
        text = json.dumps({"results": frame.to_dict("records")}, indent=2) + "\n"
    elif form == "csv":
        text = frame.to_csv(index=False, lineterminator="\n")
    else:
        text = without_warnings(result) + "\n"
    console.emit(text, None, form)
    for warning in result.warnings:
        console.tell(f"Warning: {warning}")


def _read_list(text: str, flag: str) -> Any:
    if isinstance(values := numbers(text, flag), dict):
        raise InputError(f"{flag} takes plain numbers, without names.")
    return values
