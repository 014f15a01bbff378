"""A finished review, and the files that it can become."""

from __future__ import annotations

import json
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from hclimits._utils.display import Block, Printable, counted
from hclimits._utils.errors import InputError, as_notices, warn
from hclimits._utils.files import FilePath, write_whole
from hclimits._utils.options import listed
from hclimits._utils.text import one_line
from hclimits.bayes.engines.choice import DrawSettings
from hclimits.core.effect_prior import EffectPrior, as_effect_prior
from hclimits.documents.document import Cell, Document, Heading, Part
from hclimits.documents.html_renderer import as_html
from hclimits.documents.word_renderer import as_word
from hclimits.io.formats.loading import Readable
from hclimits.io.formats.writing import fits_cell, for_excel, safe_csv, workbook
from hclimits.io.stored.outputs import Output, refuse_replacing
from hclimits.laboratory.analysis import measured_effects, measured_limits
from hclimits.laboratory.analysis.effect import MEANING, Effect, describe_methods
from hclimits.laboratory.analysis.history_departures import add_history_departures
from hclimits.laboratory.analysis.judging import StudyLimits
from hclimits.laboratory.analysis.measurements import MeasuredResult
from hclimits.laboratory.analysis.stage import estimate_effects
from hclimits.laboratory.endpoints.current_study import CurrentStudy
from hclimits.laboratory.report import (
    content,
    first_page,
    frames,
    litter_tables,
    sentences,
    survival_tables,
)
from hclimits.laboratory.report.design_table import (
    design_frame,
    explain_design,
    list_design,
)
from hclimits.laboratory.report.dose_tables import build_incidence_sheet
from hclimits.laboratory.report.effect_fields import EFFECT_FIELDS, effect_records, effects_frame
from hclimits.laboratory.report.endpoint_effect import DoseEffect, EndpointModel
from hclimits.laboratory.report.explorer import build_explorer
from hclimits.laboratory.report.fields import as_sheet
from hclimits.laboratory.report.files import check_outputs, save_table
from hclimits.laboratory.report.final_report import build_final_report, check_final_format
from hclimits.laboratory.report.measured_fields import (
    CHANGE_FIELDS,
    changes_frame,
    means_frame,
    weights_frame,
)
from hclimits.laboratory.report.measured_summary import draw_changes
from hclimits.laboratory.report.measured_tables import label_doses
from hclimits.laboratory.report.necropsy_tables import decedents_frame, gross_frame
from hclimits.laboratory.report.run_record import build_record
from hclimits.laboratory.report.study_results import StudyResults
from hclimits.laboratory.report.verdict_draft import draft_verdicts
from hclimits.laboratory.report.verdict_fields import STATED_FIELDS, verdicts_frame
from hclimits.laboratory.report.verdicts import apply_verdicts
from hclimits.laboratory.sources.organ_tests import OrganTests
from hclimits.laboratory.sources.records import DOMAIN
from hclimits.laboratory.sources.verdicts import (
    KINDS,
    REVERSIBILITIES,
    VERDICTS,
    VerdictTable,
    read_verdicts,
)
from hclimits.reporting.tables import FORMAT_VERSION, plain_records

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from hclimits.bayes.posterior import Posterior

FILE_FORMATS = ("docx", "html", "xlsx", "csv", "json")
# The checksums of hundreds of studies would be most of a CSV file.
_MOST_ITEMS_IN_A_CELL = 30


class FittedStudy(NamedTuple):
    """A study with its histories fitted, which no prior changes. `options` are for the record."""

    study: CurrentStudy
    limits: StudyLimits
    measurements: Sequence[MeasuredResult]
    organ_tests: OrganTests
    options: dict[str, Any]


class ReviewChoices(NamedTuple):
    """What can change without a new fit. A `history_weight` overrules the prior's own."""

    prior: EffectPrior
    history_weight: float | None = None
    verdicts: VerdictTable | None = None


def conclude_review(fitted: FittedStudy, choices: ReviewChoices) -> Review:
    """Return the review under one prior and one table of verdicts."""
    (study, limits, measured, organ_tests, options), (prior, history_weight, verdicts) = (
        fitted,
        choices,
    )
    effects = estimate_effects(
        study.endpoints, study.sex, limits.draws, prior, None, history_weight
    )
    options = options | {"title": options["title"] and one_line(options["title"])}
    effects = tuple(add_history_departures(effects, limits.results))
    if verdicts:
        study = replace(study, provenance=study.provenance.add(*verdicts[1:]))
        options = options | {"verdicts": verdicts.name}
    results = StudyResults(study, limits.request, limits.results, effects, measured, organ_tests)
    results = apply_verdicts(results, verdicts.rows) if verdicts else results
    options = options | {"history_weight": None if history_weight is None else prior.history_weight}
    if prior != as_effect_prior(None, history_weight):
        options["prior"] = prior.label
    command, record = build_record("review", study, options, limits.versions)
    methods = [
        describe_methods(effects, bool(study.history), study.has_litters)
        if results.has_treated
        else "",
        litter_tables.METHODS if study.has_litters else "",
        limits.methods,
        survival_tables.METHODS
        if any(endpoint.is_adjusted for endpoint in study.endpoints)
        else "",
        measured_effects.METHODS if any(result.effect.call for result in measured) else "",
        measured_limits.METHODS if any(result.limits.by_group for result in measured) else "",
        f"The software was hclimits {limits.versions['hclimits']}, with seed {options['seed']}.",
    ]
    is_gross = {endpoint.by.get(DOMAIN) for endpoint in study.endpoints} == {"MA"}
    title = f"Review of study {study.name}{': macroscopic findings' if is_gross else ''}"
    differences = (
        f"The controls differ: {text}." for text in sentences.list_control_differences(results)
    )
    warnings = (
        *study.warnings,
        *as_notices("controls", differences),
        *sentences.warn_of_synonyms(results),
        *sentences.count_cautions(results),
    )
    failures = (f"{results.name_of(by)} was not judged. {why}" for by, why in results.errors)
    warn([*warnings, *as_notices("not-judged", failures)])
    methods_text = " ".join(filter(None, methods))
    return Review(
        options["title"] or one_line(title),
        warnings,
        command,
        results,
        record,
        methods_text,
        limits,
        fitted,
        choices,
    )


@dataclass(frozen=True, repr=False, eq=False)
class StudyReport(Printable):
    """What a review and an annex share: their record, and the files that they can become."""

    title: str
    warnings: tuple[str, ...]
    command: str | None
    _results: StudyResults
    _record: Sequence[tuple[str, str | Cell]]
    _methods: str
    _limits: StudyLimits

    @property
    def errors(self) -> tuple[tuple[dict[str, str], str], ...]:
        """For each endpoint that failed, its `by` values and the reason."""
        return tuple(self._results.errors)

    def posterior(self, **labels: str) -> Posterior:
        """Return one endpoint's history as Stan fits it, under the model of these limits.

        Name the endpoint as in `posterior(Organ="LIVER", Finding="NECROSIS", Sex="M")`.
        """
        from hclimits.bayes.posterior import Posterior

        endpoint = self._find_effect(labels).endpoint
        if len(endpoint.studies) < 2:
            studies = counted(len(endpoint.studies), "historical study", "historical studies")
            raise InputError(f"That endpoint has {studies}, and a fit needs two.")
        posterior = Posterior(self._limits.sample_history(endpoint))
        warn(posterior.warnings)
        return posterior

    def _find_effect(self, labels: Mapping[str, str]) -> Effect:
        found = [effect for effect in self._results.effects if effect.endpoint.has(labels)]
        if len(found) != 1:
            names = (self._results.name_of(effect.endpoint.by) for effect in found)
            matches = f": {listed(names, 4)}" if found else ""
            by = self._results.study.by
            advice = f"Name its {listed(by)}." if by else "There is one, which needs no name."
            raise InputError(
                f"{len(found)} endpoints have {listed(labels.values())}{matches}. {advice}"
            )
        return found[0]

    @cached_property
    def html(self) -> str:
        """The page, which needs no other file and no network."""
        return as_html(self._build_document(for_page=True))

    def save(self, path: FilePath, *, force: bool = False) -> None:
        """Write a .docx, .html, .xlsx, .csv or .json file. The table read is never replaced.

        Without `force`, it replaces only an earlier output of its kind that nobody has saved since.
        """
        form = format_of(path)
        self._results.study.provenance.protect(path)
        refuse_replacing(path, Output.REVIEW if isinstance(self, Review) else Output.ANNEX, force)
        made = self.render(form)
        write_whole(path, for_excel(made) if form == "csv" and isinstance(made, str) else made)

    def render(self, form: str) -> str | bytes:
        """Return the contents of a 'docx', 'html', 'xlsx', 'csv' or 'json' file."""
        form = format_of(f"review.{form}")
        if form == "json":
            return json.dumps(self.to_dict(), indent=2, allow_nan=False) + "\n"
        if form == "csv":
            return safe_csv(self._with_record(self.to_frame()))
        if form == "xlsx":
            return workbook(self._sheets())
        return self.html if form == "html" else as_word(self._build_document(for_page=False))

    def _plain_record(self) -> list[tuple[str, str]]:
        return [(k, v.text if isinstance(v, Cell) else v) for k, v in self._record]

    def _with_record(self, frame: pd.DataFrame) -> pd.DataFrame:
        """In every row, so that a filtered copy still says where it came from."""
        rows = self._plain_record()[:_MOST_ITEMS_IN_A_CELL]
        others = "; ".join(f"{k}: {v}" for k, v in rows if k != "Command")
        added = pd.DataFrame({"record": others, "command": self.command}, index=frame.index)
        return pd.concat([frame, added], axis=1)

    @abstractmethod
    def to_frame(self) -> pd.DataFrame: ...

    @abstractmethod
    def to_dict(self) -> dict[str, Any]: ...

    @abstractmethod
    def _build_document(self, for_page: bool) -> Document: ...

    @abstractmethod
    def _sheets(self) -> dict[str, pd.DataFrame]: ...


@dataclass(frozen=True, repr=False, eq=False)
class Review(StudyReport):
    """One study's effects of treatment, and its groups against their history; see `review`.

    Attributes
    ----------
    title
        The heading of its documents.
    warnings
        Doubts from counting, how the history differs from the study, and the endpoints' cautions.
        Each text has a `kind`, such as 'design' or 'history'.
    command
        The command that repeats it in the sources' folder; None unless those were files.
    """

    _fitted: FittedStudy
    _choices: ReviewChoices

    @property
    def outside(self) -> int:
        """The number of results, one per endpoint and group, that are outside the limits."""
        return sum(result.is_outside for result in self._results.groups)

    @property
    def effects(self) -> pd.DataFrame:
        """A row per endpoint, with the probability that treatment changed it; the highest first.

        It ranks findings for a pathologist, and decides neither adversity nor a NOAEL.
        """
        return effects_frame(self._results.effects, self._results.study.by)

    @property
    def design(self) -> pd.DataFrame:
        """What was understood of the study: a row for each group and phase.

        It gives the group's role, its dose as a number beside the dose as stated, its test
        article, its series of rising doses, and the animals examined.
        """
        return design_frame(self._results.study)

    @property
    def weights(self) -> pd.DataFrame:
        """The organ weights: a row for each sex, phase, organ, measure and group, by dose.

        `percent_change` and Dunnett's `p_value` are against the control. `lower` and `upper` are
        the prediction interval for the group's mean, from that many historical `studies`.
        """
        return weights_frame(self._results.measurements)

    @property
    def measurements(self) -> pd.DataFrame:
        """Weights and clinical pathology: a row for each sex, phase, test and group, by dose.

        `percent_change` and Dunnett's `p_value` are against the control. `lower`, `upper` and
        `adjusted_p_value` are against the history.
        """
        return means_frame(self._results.measurements)

    @property
    def measurement_effects(self) -> pd.DataFrame:
        """A row for each sex, phase and test, with the probability that treatment changed it."""
        return changes_frame(self._results.measurements)

    def plot_measurement(self, *, ax: Axes | None = None, **labels: str) -> Axes:
        """Draw the animals by dose over the history's limits, as for `Test="ALT", Sex="M"`."""
        from hclimits.plots import canvas

        found = [result for result in self._results.measurements if result.endpoint.has(labels)]
        if len(found) != 1:
            raise InputError(
                f"{len(found)} measurements have {listed(labels.values())}. Name its Sex, Phase "
                "and Test, as measurement_effects lists them."
            )
        ax = canvas.one_axes(ax, 2.8)
        draw_changes(label_doses(self._results), found, ax=ax)
        return ax

    def dose_effect(self, prior_probability: float | None = None, **labels: str) -> DoseEffect:
        """Return one endpoint on its own, as in `dose_effect(Organ="LIVER", Finding=..., Sex="M")`.

        It keeps its survival and litters, and has `doses`, `prior_sensitivity` and `to_arviz`. The
        other findings lend it nothing, so its probability can differ from that in `effects`.
        """
        effect = self._find_effect(labels)
        endpoint, limits = effect.endpoint, self._limits
        if effect.reason or endpoint.dose_series[1:]:
            raise InputError(effect.reason or "Choose one series of doses, with where=.")
        settings = DrawSettings(limits.settings.seed, limits.settings.engine)
        model = EndpointModel(endpoint, limits.draws.get(endpoint), prior_probability, settings)
        return model.conclude(self._choices.prior, self._choices.history_weight)

    def save(self, path: FilePath, *, force: bool = False, final: bool = False) -> None:
        """Write a .docx, .html, .xlsx, .csv or .json file. The table read is never replaced.

        With `final` it is the pathology report to sign, as .docx or .html, for which every call
        needs a verdict. Without `force`, it replaces only an earlier output of its kind that nobody
        has saved since, so a working review never replaces a final report.
        """
        if not final:
            return super().save(path, force=force)
        self._results.study.provenance.protect(path)
        refuse_replacing(path, Output.FINAL, force)
        return write_whole(path, self.render(format_of(path), final=True))

    def render(self, form: str, *, final: bool = False) -> str | bytes:
        """The contents of a file, or with `final` of the final report as 'docx' or 'html'."""
        if not final:
            return super().render(form)
        check_final_format(form := format_of(f"review.{form}"))
        title = self.title if self._fitted.options["title"] else None
        document = build_final_report(self._results, title, self._record)
        return as_html(document) if form == "html" else as_word(document)

    def with_prior(self, prior: EffectPrior | str) -> Review:
        """Return the review under another prior of the effects. Nothing is read or fitted again.

        A `history_weight` that the review was given stays, unless the prior sets one of its own.
        """
        prior = as_effect_prior(prior, None)
        has_weight = prior.history_weight != type(prior).history_weight
        weight = None if has_weight else self._choices.history_weight
        choices = ReviewChoices(as_effect_prior(prior, weight), weight, self._choices.verdicts)
        return conclude_review(self._fitted, choices)

    def with_verdicts(self, verdicts: Readable) -> Review:
        """Return the review with another table of verdicts. Nothing is read or fitted again."""
        choices = self._choices._replace(verdicts=read_verdicts(verdicts))
        return conclude_review(self._fitted, choices)

    def draft_verdicts(self, path: FilePath | None = None, *, force: bool = False) -> pd.DataFrame:
        """Return the table of verdicts to fill in, and write it to an .xlsx or .csv file.

        Without `force`, it replaces no file that holds anything.
        """
        draft = draft_verdicts(self._results)
        if path is not None:
            self._results.study.provenance.protect(path)
            check_outputs([], {Output.VERDICTS: path}, force)
            # A draft is read again, so a comment cannot go on in another sheet.
            if format_of(path, "csv") == "xlsx" and not all(map(fits_cell, draft["Comment"])):
                raise InputError(
                    f"A comment is too long for a cell of Excel. End the draft's name in .csv: "
                    f"{Path(path).with_suffix('.csv')}."
                )
            choices: dict[str, Sequence[str]] = {"Verdict": VERDICTS, "Adverse": ("yes", "no")}
            choices |= {"Kind": KINDS, "Reversibility": REVERSIBILITIES}
            save_table(path, {"Verdicts": draft}, choices)
        return draft

    def to_frame(self) -> pd.DataFrame:
        """A row per endpoint and group, in the report's order; `within` is NA if not judged."""
        return frames.results_frame(self._results)

    def to_dict(self) -> dict[str, Any]:
        """Return everything as plain values, as in the command line's JSON."""
        results = self._results
        return {
            "format_version": FORMAT_VERSION,
            "errors": [{"by": by, "message": why} for by, why in self.errors],
            "review": {
                "study": results.study.name,
                "summary": sentences.write_headline(results),
                "outside": self.outside,
                "expected_outside": sum(group.chance_outside for group in results.groups),
                "warnings": list(map(str, self.warnings)),
                "notes": list(results.study.notes),
                "source": results.study.source.to_dict(),
                "record": dict(self._plain_record()),
                "command": self.command,
            },
            "results": frames.records(results, self._limits.versions),
            "design": plain_records(self.design),
            "effects": effect_records(results.effects),
            "weights": plain_records(self.weights),
            "measurements": plain_records(self.measurements),
            "measurement_effects": plain_records(self.measurement_effects),
            "verdicts": plain_records(verdicts_frame(results.stated_verdicts)),
        }

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw the number of endpoints outside the limits, by organ and group."""
        if not any(result.is_judged for result in self._results.groups):
            raise InputError("No endpoint was judged, so there is nothing to draw.")
        from hclimits.laboratory.report.overview import plot_overview

        return plot_overview(self._results, ax)

    def _build_document(self, for_page: bool) -> Document:
        results = self._results
        exploring = (
            (Heading("Explore", chapter="explore"), build_explorer(results)) if for_page else ()
        )
        parts: list[Part] = [
            *first_page.give_answer(results, self.warnings),
            *content.give_reasons(results, self.warnings),
            *exploring,
            *content.give_appendices(results, self._methods, self._record),
        ]
        return Document(self.title, parts, f"Study {results.study.name}")

    def _sheets(self) -> dict[str, pd.DataFrame]:
        results, frame = self._results, self.to_frame()
        summary = [
            (self.title, sentences.describe_scope(results)),
            ("Result", sentences.write_headline(results)),
            *(
                (remark.lead.rstrip("."), remark.text)
                for remark in sentences.describe_context(results)
            ),
            ("Design as understood", explain_design(results.study)),
            *list_design(results.study),
            ("Meaning", f"{MEANING} {first_page.NOT_PROOF}"),
            *(("Caution", text) for text in self.warnings),
            *(("Note", text) for text in results.study.notes),
            ("Columns", frames.KEY),
            ("Methods", self._methods),
        ]
        necropsies = {
            "Organ weights": self.weights,
            "Measurements": self.measurements,
            "Measurement effects": as_sheet(CHANGE_FIELDS, self.measurement_effects),
            "Gross findings": gross_frame(results.study),
            "Early deaths": decedents_frame(results.study),
            "Verdicts": as_sheet(STATED_FIELDS, verdicts_frame(results.stated_verdicts)),
        }
        notable = (~frame["within"]).fillna(False) | frame["new"].fillna(False)
        return {
            "Summary": pd.DataFrame(summary, columns=["Subject", "Answer"]),
            "Effects": as_sheet(EFFECT_FIELDS, self.effects),
            "Incidence": build_incidence_sheet(results),
            **(
                {}
                if results.study.animals is None
                else {"Animals": frames.animals_frame(results.study)}
            ),
            "Outside or new": frame[notable],
            "All results": frame,
            "History": frames.history_frame(
                results, (e.endpoint for e in results.endpoints if e.affected or e.is_outside)
            ),
            "Record": pd.DataFrame(self._plain_record(), columns=["Item", "Value"]),
            "Design": self.design.rename(columns=lambda name: name.replace("_", " ").capitalize()),
            **{name: frame for name, frame in necropsies.items() if len(frame)},
        }

    def _blocks(self) -> Iterator[Block]:
        return first_page.give_brief(self._results, self.title)


def format_of(path: FilePath, otherwise: str | None = None) -> str:
    ending = Path(path).suffix.lower().lstrip(".")
    form = ending if ending in FILE_FORMATS else "html" if ending == "htm" else otherwise
    if form is None:
        endings = ", ".join(f".{ending}" for ending in FILE_FORMATS)
        raise InputError(f"Cannot tell what to write to {path}. End its name in one of {endings}.")
    return form
