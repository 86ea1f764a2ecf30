import re
import struct
import zipfile
from pathlib import Path

import openpyxl
import pytest
import xlsxwriter
from support.reading import Opened

from persontime.errors import StudyError

FILES = Path(__file__).parent / "files"
ROWS = [["sex", "x"], ["M", 1], [None, 2], ["F", 3]]


def saved(path, rows, merged=(), **cells):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for area in merged:
        book.active.merge_cells(area)
    for place, value in cells.items():
        book.active[place] = value
    book.save(path)
    return path


def zipped(path, parts):
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return path


def ods(path, far):
    def cell(value, more=""):
        kind = f'"float" office:value="{value}"' if isinstance(value, int) else '"string"'
        return f"<table:table-cell {more} office:value-type={kind}><text:p>{value}</text:p></table:table-cell>"

    rows = [
        cell("sex") + cell("x"),
        cell("M", 'table:number-rows-spanned="2"') + cell(1),
        "<table:covered-table-cell/>" + cell(2),
        cell("F") + cell(3),
    ]
    body = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    body += '<table:table-row table:number-rows-repeated="1048571"><table:table-cell/></table:table-row>'
    body += f'<table:table-row><table:table-cell table:number-columns-repeated="16383"/>{cell(far)}</table:table-row>'
    content = f'<office:document-content><table:table table:name="a">{body}</table:table></office:document-content>'
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped(path, {"mimetype": kind, "META-INF/manifest.xml": "<manifest/>", "content.xml": content})


def xlsb(path, far):
    """The records are those of Microsoft's specification MS-XLSB."""

    def record(kind, body=b""):
        return bytes([kind] if kind < 128 else [kind % 128 + 128, kind // 128]) + bytes([len(body)]) + body

    def text(value):
        return struct.pack("<I", len(value)) + value.encode("utf-16-le")

    sheet = record(129) + record(148, bytes(16)) + record(145)
    for row, cells in [*((n, enumerate(each)) for n, each in enumerate(ROWS)), (1048575, [(16383, far)])]:
        sheet += record(0, struct.pack("<I", row) + bytes(21))
        for column, value in cells:
            place = struct.pack("<II", column, 0)
            if value is not None:
                sheet += record(6, place + text(value)) if isinstance(value, str) else b""
                sheet += record(5, place + struct.pack("<d", value)) if isinstance(value, int) else b""
    sheet += record(146) + record(176, struct.pack("<4I", 1, 2, 0, 0)) + record(130)
    book = record(131) + record(156, bytes(8) + text("r1") + text("a")) + record(144) + record(132)
    link = 'Id="r1" Target="worksheets/sheet1.bin" Type="x/worksheet"'
    root = 'Id="r1" Target="xl/workbook.bin" Type="http://schemas.openxmlformats.org/officeDocument/2006/relationships'
    parts = {
        "_rels/.rels": f'<Relationships><Relationship {root}/officeDocument"/></Relationships>',
        "xl/_rels/workbook.bin.rels": f"<Relationships><Relationship {link}/></Relationships>",
    }
    return zipped(path, parts | {"xl/workbook.bin": book, "xl/worksheets/sheet1.bin": sheet})


def xlsx(path, far):
    return saved(path, ROWS, ["A2:A3"], XFD1048576=far)


@pytest.mark.parametrize("write", [xlsx, ods, xlsb])
def test_merged_cells_share_their_value_and_a_stray_blank_is_ignored(tmp_path, write):
    table = Opened(write(tmp_path / f"a.{write.__name__}", " "))
    assert (table.values("level", "sex"), table.values("number")) == (["M", "M", "F"], [1, 2, 3])
    assert not table.notes


@pytest.mark.parametrize("write", [xlsx, ods, xlsb])
def test_a_value_far_from_the_table_is_refused(tmp_path, write):
    with pytest.raises(StudyError, match="reaches to the cell XFD1048576"):
        Opened(write(tmp_path / f"a.{write.__name__}", "x"))


def test_merged_cells_in_the_old_format():
    assert Opened(FILES / "merged.xls").values("level", "sex") == ["M", "M", "F"]


def test_a_stray_blank_does_not_hide_a_total(tmp_path):
    assert Opened(saved(tmp_path / "a.xlsx", [*ROWS, ["Total", 6]], A9000=" ")).values("number") == [1, 2, 3]


def test_cells_need_not_say_where_they_are(tmp_path):
    with zipfile.ZipFile(saved(tmp_path / "a.xlsx", [["a", "x"], [1, "=A2"], [2, 5, " "]])) as archive:
        parts = {name: re.sub(rb' r="[A-Z]*[0-9]+"', b"", archive.read(name)) for name in archive.namelist()}
    table = Opened(zipped(tmp_path / "b.xlsx", parts))
    assert table.values("number", "a") == [1, 2]
    with pytest.raises(StudyError, match="the cell B2 has a formula"):
        table.values("number")


def test_a_header_of_two_rows_with_a_merged_title(tmp_path):
    rows = [["Deaths by age"], [], ["Age", "Males", None, "Females"], [None, "Deaths", "Pop", "Deaths", "Pop"]]
    rows = [[None, *row] for row in [*rows, ["0-4", 1, 2, 3, 4], ["5-9", 5, 6, 7, 8]]]
    table = Opened(saved(tmp_path / "a.xlsx", rows, ["B1:F1", "B3:B4", "C3:D3", "E3:F3"]))
    assert table.table.columns == ["Age", "Males Deaths", "Males Pop", "Females Deaths", "Females Pop"]
    assert table.values("number", "Females Deaths") == [3, 7]


def test_a_merged_number_is_a_level_of_each_row_but_a_doubtful_amount(tmp_path):
    table = Opened(saved(tmp_path / "a.xlsx", [["x", "age"], [2020, "0-4"], [None, "5-9"]], ["A2:A3"]))
    assert (table.values("level"), table.notes) == ([2020, 2020], "")
    table.values("number")
    assert "merged cells A2:A3" in table.notes


@pytest.mark.parametrize("place", ["A", "C"])
def test_a_formula_that_was_never_calculated_stops_only_a_study_that_uses_it(tmp_path, place):
    cells = {"B1": "id", "B2": 1, "B3": 2, f"{place}1": "x", f"{place}3": "=B3"}
    table = Opened(saved(tmp_path / "a.xlsx", [], **cells))
    assert table.values("id", "id") == [1, 2]
    for expression in ("x", "x + 1", "x IS NULL"):
        with pytest.raises(StudyError, match=f"the cell {place}3 has a formula"):
            table.values("level", expression)


def test_a_total_that_was_never_calculated_does_no_harm(tmp_path):
    assert Opened(saved(tmp_path / "a.xlsx", [*ROWS, ["Total", "=SUM(B2:B4)"]])).values("number") == [1, 2, 3]


def test_the_zero_that_stands_in_for_a_formula_is_no_value(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
        book.add_worksheet().write_column(0, 0, ["x", 1, "=A2+1"])
    with pytest.raises(StudyError, match="the cell A3 has a formula"):
        Opened(tmp_path / "a.xlsx").values("number")


def test_a_sheet_without_a_header_or_with_a_repeated_name(tmp_path):
    assert Opened(saved(tmp_path / "a.xlsx", ROWS[1:]), header_line=0).values("number", "column_2") == [1, 2, 3]
    table = Opened(saved(tmp_path / "b.xlsx", [["x", "x", "y"], [1, 2, 3]]))
    assert (table.values("number", "y"), table.values("number", "column_2")) == ([3], [2])
    with pytest.raises(StudyError, match="column_1 or column_2"):
        table.values("number")
