"""Small reviews as finished files, for the tests of the numbers that they show."""

import io
import math
from functools import cached_property

import docx
import pandas as pd
from finished import read_page, read_word, read_workbook

import hclimits as hcl

EFFECTS, INCIDENCE = "Each effect in full", "Incidence and severity of all findings"
DETAILS, CONTROLS = "Every finding", "Concurrent controls outside their limits"
GROUPS = ("Vehicle", "Low", "High")
# The factors by which the docs let a p-value differ from Stan's: near alpha, and at most.
NEAR, AT_MOST = 1.15, 1.4

OF_THE_MODEL = r"(?i)probab|prior|bayes|\bcall|likely|possibl|unclear|model|caution|"
OF_THE_MODEL += r"\blimit|--\w|[▲▼]"


class Files:
    def __init__(self, source, **options):
        usual = {"current_where": "Study=Now", "rng": 1, "workers": 1}
        self.review = hcl.review(source, **usual | options)

    @cached_property
    def word(self):
        return read_word(self.review.render("docx"))

    @cached_property
    def page(self):
        return read_page(self.review.render("html"))

    @cached_property
    def sheets(self):
        return read_workbook(self.review.render("xlsx"))


def review_counts(findings, grades=("None", "Minimal"), order=1, **options):
    """Each finding has its historical rows and its rows by dose, and is in an organ of its own."""
    rows = []
    for name, (past, now) in findings.items():
        rows += [[f"S{n}", "Vehicle", name, name, *row[::order]] for n, row in enumerate(past)]
        rows += [["Now", g, name, name, *row[::order]] for g, row in zip(GROUPS, now, strict=False)]
    frame = pd.DataFrame(rows, columns=["Study", "Group", "Organ", "Finding", *grades[::order]])
    # Unless the grades are named, the reader puts them in rising order.
    options |= {"categories": list(grades[::-1])} if order < 0 else {}
    return Files(frame, by=["Organ", "Finding"], group="Group", control="Vehicle", **options)


def of(size, *affected):
    return [[size - count, count] for count in affected]


def fit_with_stan(rows):
    names = ["None", "Minimal", "Mild", "Moderate", "Marked", "Severe"][: len(rows[0])]
    return hcl.fit(hcl.Counts(rows, names), model="graded", draws=5000, rng=2)


def rounded_up(p):
    places = 3 if p < 0.1 else 2
    steps = math.ceil(round(p * 10**places, 8))
    return "<0.001" if p < 0.001 else f"{steps / 10**places:.{places}f}"


def rounded_down(p):
    return ">0.99" if p > 0.99 else "<0.01" if p < 0.01 else f"{p:.10f}"[:4]


def relate_calls(review):
    """Return the review with the verdict 'related' for each call and early death."""
    draft = review.draft_verdicts()
    is_called = draft["Call"].isin(["likely", "possible", "unclear"]) | (draft["Kind"] == "death")
    draft.loc[is_called, "Verdict"] = "related"
    return review.with_verdicts(draft)


def read_final(review):
    """Return the text of the final report in Word."""
    word = docx.Document(io.BytesIO(review.render("docx", final=True)))
    return " ".join(" ".join(word.element.xpath("//w:t/text()")).split())
