"""One table of counts, written in each shape and file format."""

import csv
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
