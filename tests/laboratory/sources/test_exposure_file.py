"""EX is read where it can be, and never stops a study."""

import pytest
from send_studies import study

from hclimits.laboratory.sources.packages import find_packages
from hclimits.laboratory.sources.send import read_send_study

EX = "USUBJID,EXTRT,EXDOSE|h,Drug A,10"


def read(folder):
    return read_send_study(next(find_packages(folder)), "MI", None)


def test_ex_is_among_the_files_read(tmp_path):
    assert any(file.name.endswith("EX.xpt") for file in read(study(tmp_path, ex=EX)).files)


@pytest.mark.parametrize("name", ["ex.xpt", "ex.json", "ex.dsjc", "exam.json"])
def test_an_unreadable_ex_does_not_stop_a_study(tmp_path, name):
    ((folder := study(tmp_path)) / name).write_text("{}")
    found = read(folder)
    assert len(found.animals) == 8
    assert not any(line.needs_check for line in found.record)


def test_the_ex_of_another_study_is_not_used(tmp_path):
    folder = study(tmp_path)
    (study(tmp_path, "S2", ex=EX) / "EX.xpt").rename(folder / "EX.xpt")
    assert any("EX is not used" in line.detail for line in read(folder).record)
