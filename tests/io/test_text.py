"""Text comes back as it was written, or is refused."""

import io

import pytest

import hclimits as hcl
from hclimits.io.formats.text import decode_text
from hclimits.laboratory.sources.domain_files import _decode_cell

WESTERN = ["µ", "±", "37 °C", "é", "“x”", "€", "‰", "Größe", "sévérité", "CAFÉ", "à côté"]
OTHER = ["≥", "≥ 3 µm", "некроз", "壊死、軽度", "5\u00d710¹²", "😀"]
FRAMES = [
    "@",
    "Study;None;@\nA;1;2\nB;3;4\n",
    '"-";"+/-";"@";"";"(**)"\n' * 150,
    "Study,None,Slight\n" + "A,1,2\n" * 5000 + "@,1,2\n",
    "@,charset=cp1252\n",
]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_symbols_punctuation_and_late_accents_are_read_as_written(encoding):
    words = WESTERN if encoding == "cp1252" else WESTERN + OTHER
    remark = "read as Windows-1252" if encoding == "cp1252" else ""
    for text in (frame.replace("@", word) for frame in FRAMES for word in words):
        assert decode_text(text.encode(encoding), "file", None) == (text, remark)


@pytest.mark.parametrize(
    ("word", "encoding"),
    [("некроз", "cp1251"), ("壊死、軽度", "cp932"), ("轻度", "gbk"), ("νέκρωση", "cp1253")],
)
def test_another_script_is_refused_until_it_is_named(word, encoding):
    for text in (frame.replace("@", word) for frame in FRAMES):
        with pytest.raises(hcl.InputError, match="--encoding"):
            decode_text(text.encode(encoding), "file", None)
        assert decode_text(text.encode(encoding), "file", encoding)[0] == text


def test_a_byte_order_mark_outranks_the_encoding_named_for_all_files():
    assert decode_text("壊死".encode("utf-8-sig"), "file", "cp932")[0] == "壊死"


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_utf16_without_a_mark_is_refused_until_it_is_named(encoding):
    data = "None,Léger\n9,1\n7,3\n".encode(encoding)
    with pytest.raises(hcl.InputError, match="--encoding"):
        hcl.read_counts(io.BytesIO(data))
    assert hcl.read_counts(io.BytesIO(data), encoding=encoding).categories == ("None", "Léger")


@pytest.mark.parametrize(
    ("word", "declared", "encoding"),
    [
        ("Опухоль", "windows-1251", "cp1251"),
        ("Опухоль", "windows-1251", "utf-8"),
        ("壊死", "Shift_JIS", "shift_jis"),
        ("Œdème", "ISO-8859-1", "cp1252"),
        ("Œdème", "utf-8", "cp1252"),
    ],
)
def test_a_web_page_is_read_in_the_code_page_it_declares_unless_it_is_utf8(
    word, declared, encoding
):
    rows = f"<tr><td>None<td>{word}<tr><td>9<td>1<tr><td>7<td>3"
    page = f'<html><meta charset="{declared}"><table>{rows}</table>'.encode(encoding)
    assert hcl.read_counts(io.BytesIO(page)).categories == ("None", word)


@pytest.mark.parametrize("text", ["Adénome ≥ 3 µm", "壊死、軽度", "некроз", "5 µm 😀"])
def test_a_send_cell_loses_only_the_character_that_was_cut(text):
    raw = text.encode()
    for width in range(2, len(raw) + 1):
        cell = raw[:width]
        assert _decode_cell(cell.decode("latin1"), "mi.xpt", None) == cell.decode(errors="ignore")


@pytest.mark.parametrize("text", WESTERN)
def test_a_western_send_cell_keeps_its_last_accent(text):
    assert _decode_cell(text.encode("cp1252").decode("latin1"), "mi.xpt", None) == text
