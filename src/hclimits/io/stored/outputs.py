"""Which files an output may replace: only earlier outputs of its kind that nobody has saved since.

A file is judged by its contents, and the signs looked for hold for every release.
"""

import csv
import io
import json
import re
import zipfile
import zlib
from contextlib import suppress
from enum import StrEnum

from hclimits._utils.errors import InputError
from hclimits._utils.files import FilePath, real_path


class Output(StrEnum):
    """The kinds of output, as messages name them."""

    REVIEW = "review"
    FINAL = "final report"
    ANNEX = "annex of historical controls"
    REPORT = "report on one endpoint"
    LIMITS = "table of limits"
    COVERAGE = "table of coverage"
    COUNTS = "table of counts"
    RECORD = "record of counting"
    VERDICTS = "draft of verdicts"
    MAPPING = "draft of a mapping"
    FIT = "saved fit"
    EFFECT = "saved effect"
    MEASUREMENT = "saved fit of a measurement"
    EXAMPLE = "example"
    SUMMARY = "summary of a simulation study"


# A Word file has this as its version and as its zip's comment. Any program's save drops the second.
WORD_SEAL = "as written by hclimits"
# Of all documents, only a final report has this heading.
FINAL_HEADING = "Methods and signatures"
# The root of a saved effect, or of a measurement's fit, has one of these attributes.
EFFECT_MARK = "hclimits_dose_effect"
MEASUREMENT_MARK = "hclimits_measurement_fit"
_MARKS = {EFFECT_MARK: Output.EFFECT, MEASUREMENT_MARK: Output.MEASUREMENT}
# These are there to be filled in, so no file is taken for an untouched one.
_DRAFTS = {Output.VERDICTS, Output.MAPPING}
_OF_ENDPOINTS = {Output.LIMITS, Output.COVERAGE}
_SHEETS = {
    Output.REVIEW: "All results",
    Output.ANNEX: "By study",
    Output.COUNTS: "Counts",
    # Last, since the first three have this sheet too.
    Output.RECORD: "Record",
}
_OPENINGS = {
    Output.REVIEW: r".* findings? in \S+ groups?, (without historical|beside the) controls",
    Output.ANNEX: r".* The controls of \S+ stud(y|ies)( \(.*\))? have \S+ finding",
    Output.LIMITS: r"[\d.]+ % .*limits.* for a group of \d",
    Output.COVERAGE: r"Coverage of [\d.]+ % .*limits",
}


def refuse_replacing(path: FilePath, output: Output, force: bool) -> None:
    """Stop unless the file is absent, empty, or an untouched earlier output of this kind."""
    file = real_path(path)
    if force or not file.is_file():
        return
    content = file.read_bytes()
    if content and output not in (kinds := _recognise(content)):
        why = f"it is no {output} as hclimits wrote it"
        if Output.FINAL in kinds:
            why = "it is a final report"
        if output in _DRAFTS:
            why = f"a {output} replaces no file"
        raise InputError(
            f"{path} exists, and may hold somebody's work: {why}. Choose another name, or replace "
            "it with --force."
        )


def _recognise(content: bytes) -> set[Output]:
    """Return the kinds of untouched output that a file can be."""
    from hclimits.core.example import example_text  # brings pandas, which --help does without

    # A file that cannot be read is no output of ours.
    with suppress(ValueError, LookupError, RuntimeError, csv.Error, zipfile.BadZipFile, zlib.error):
        if content.startswith(b"PK\x03\x04"):
            with zipfile.ZipFile(io.BytesIO(content)) as package:
                is_workbook = "xl/workbook.xml" in package.namelist()
                return _recognise_workbook(package) if is_workbook else _recognise_word(package)
        if content.startswith(b"\x89HDF"):
            kinds = {kind for mark, kind in _MARKS.items() if mark.encode() in content}
            return (kinds or {Output.FIT}) if b"hclimits_format_version" in content else set()
        if content.startswith(b"\x89PNG"):
            return {Output.SUMMARY} if b"Software\0Matplotlib" in content else set()
        text = content.decode("utf-8-sig")
        if text == example_text():
            return {Output.EXAMPLE}
        if text.lstrip().startswith('<!DOCTYPE html>\n<html lang="en">\n'):
            return _recognise_document(text)
        if text.startswith('{\n  "format_version": '):
            return _recognise_json(text)
        return _recognise_summary(text) or _recognise_csv(text)
    return set()


def _recognise_workbook(package: zipfile.ZipFile) -> set[Output]:
    # Ours have a fixed date, and a program that saves one puts in the time or its own name.
    is_dated = b">2000-01-01T00:00:00Z</dcterms:modified>" in package.read("docProps/core.xml")
    if not (is_dated and b"<AppVersion>12.0000<" in package.read("docProps/app.xml")):
        return set()
    sheets = re.findall('<sheet name="(.*?)"', package.read("xl/workbook.xml").decode())
    return next(({output} for output, sheet in _SHEETS.items() if sheet in sheets), set())


def _recognise_word(package: zipfile.ZipFile) -> set[Output]:
    properties = package.read("docProps/core.xml").decode()
    body = package.read("word/document.xml").decode()
    if WORD_SEAL in properties:
        is_untouched = package.comment == WORD_SEAL.encode()
    else:
        # Up to release 1.3 there was no seal. Word and LibreOffice change the date or the name of
        # the program. python-docx leaves both, but writes a bare <w:t>, as only release 1.1 did.
        dates = set(re.findall(r">([^<]+)</dcterms:(?:created|modified)>", properties))
        is_untouched = (
            "<dc:creator>hclimits<" in properties
            and len(dates) == 1
            and b">Microsoft Macintosh Word<" in package.read("docProps/app.xml")
            and ("<w:t>" not in body or "hclimits 1.1." in body)
        )
    return _recognise_document(body) if is_untouched else set()


def _recognise_document(markup: str) -> set[Output]:
    """Tell pages and Word files apart by their headings and the items of their record."""
    if not re.search(r">Versions<.*hclimits \d", markup, re.DOTALL):
        return set()
    if f">{FINAL_HEADING}<" in markup:
        return {Output.FINAL}
    if ">How the studies were chosen<" in markup:
        return {Output.ANNEX}
    is_report = ">method<" in markup.rpartition(">To repeat this analysis<")[2]
    return {Output.REPORT if is_report and ">Methods and record<" not in markup else Output.REVIEW}


def _recognise_json(text: str) -> set[Output]:
    document = json.loads(text)
    if "review" in document:
        return {Output.REVIEW}
    if "by_study" in document:
        return {Output.ANNEX}
    if set(document) != {"format_version", "errors", "results"}:
        return set()
    if not document["results"]:
        return _OF_ENDPOINTS
    return {Output.COVERAGE if "coverage" in document["results"][0] else Output.LIMITS}


def _recognise_summary(text: str) -> set[Output]:
    """Tell what a command prints by its first paragraph."""
    opening = re.sub(r"(?s)\A== .*? ==\n\n", "", text).partition("\n\n")[0]
    if text.startswith("== ") and opening.startswith("Not analysed. "):
        return _OF_ENDPOINTS
    opening = " ".join(opening[:10_000].split())
    return {output for output, words in _OPENINGS.items() if re.match(words, opening)}


def _recognise_csv(text: str) -> set[Output]:
    if text.partition("\n")[0].endswith("\r"):
        return set()  # Excel's line ends
    header = next(csv.reader(io.StringIO(text)), [])
    columns = set(header)
    if header[-2:] == ["record", "command"]:
        return {Output.ANNEX if "drift_p_value" in columns else Output.REVIEW}
    if {"method", "prior_parameters", "future_size"} <= columns:
        if header[-1] not in ("warnings", "judged", "model", "scale", "error"):
            return set()
        if "category" not in columns:
            return _OF_ENDPOINTS
        return {Output.COVERAGE if "coverage" in columns else Output.LIMITS}
    if header == ["Study", "Topic", "Number", "Detail", "Check"]:
        return {Output.RECORD}
    if header[:3] == ["scenario", "generator", "probabilities"]:
        return {Output.SUMMARY}
    if header[0] == "Study" and {"Organ", "Finding", "Examined", "None", "Ungraded"} <= columns:
        return {Output.COUNTS}
    return set()
