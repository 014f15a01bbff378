"""One table of counts, written in each shape and file format."""

import csv
import html
import io

import openpyxl
import xlwt


def wide(counts, names):
    return [["Study", *names], *([f"S{k}", *row] for k, row in enumerate(counts))], {}


def long(counts, names):
    cells = [
        [f"S{k}", name, n]
        for k, row in enumerate(counts)
        for name, n in zip(names, row, strict=True)
    ]
    rows = [["Study", "Grade", "Count"], *(cell for cell in cells if cell[2])]
    return rows, {"category_column": "Grade", "count_column": "Count"}


def animals(counts, names):
    graded = [(study, name) for study, name, n in long(counts, names)[0][1:] for _ in range(n)]
    rows = [[study, 1000 + i, name] for i, (study, name) in enumerate(graded)]
    return [["Study", "Animal", "Grade"], *rows], {"category_column": "Grade"}


def text(rows, delimiter=",", encoding="utf-8", ending="\n"):
    lines = io.StringIO()
    csv.writer(lines, delimiter=delimiter, lineterminator=ending).writerows(rows)
    return lines.getvalue().encode(encoding)


def xlsx(rows, *more_sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for number, cells in enumerate((rows, *more_sheets), 1):
        sheet = book.create_sheet(f"Part {number}")
        for row in cells:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def xls(rows):
    book, file = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("Controls")
    for r, row in enumerate(rows):
        for c, cell in enumerate(row):
            sheet.write(r, c, cell)
    book.save(file)
    return file.getvalue()


def page(rows):
    cells = ("".join(f"<td>{html.escape(str(cell))}" for cell in row) for row in rows)
    return f"<html><body><table><tr>{'<tr>'.join(cells)}</table>".encode()


def across(counts, names):
    rows = wide(counts, names)[0]
    return [list(column) for column in zip(*rows, strict=True)], {"transpose": True}


def carried(counts, names):
    rows = [
        ["" if c else f"S{k}", name, n]
        for k, row in enumerate(counts)
        for c, (name, n) in enumerate(zip(names, row, strict=True))
    ]
    return [["Study", "Grade", "Count"], *rows], long(counts, names)[1]


def with_percentages(counts, names):
    return wide([[f"{n} ({100 * n / sum(row):.1f} %)" for n in row] for row in counts], names)


def fractions(counts, names):
    rows, _ = wide([[f"{n}/{sum(row)}" for n in row[1:]] for row in counts], names[1:])
    return rows, {"remainder": names[0]}


def two_headers(counts, names):
    blank = [""] * (len(names) - 1)
    rows = [[f"S{k}", *reversed(row), *row] for k, row in enumerate(counts)]
    top = [["Study", "Males", *blank, "Females", *blank], ["", *names, *names]]
    return [*top, *rows], {"where": "Sex=Females"}


def incidence(counts, names):
    grades = [[f"  {name}", *(row[c] or "-" for row in counts)] for c, name in enumerate(names)]
    return [
        ["", *(f"S{k}" for k in range(len(counts)))],
        ["No. examined", *map(sum, counts)],
        ["Cyst", *[1] * len(counts)],
        ["Fibrosis", *(sum(row[1:]) for row in counts)],
        *grades[1:],
    ], {"where": "Finding=Fibrosis"}
