import gzip
import hashlib
from datetime import date

import polars as pl
import pytest
from support.reading import Opened

from persontime.errors import StudyError

CLEAN = "id,town,seen,dose\n007,Århus,2020-01-31,1.5\n8,Malmö,2020-02-01,\n9,Köln,,1200\n"
AS_SAVED = {
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "doubled returns": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "bar": CLEAN.replace(",", "|"),
    "european": CLEAN.replace(",", ";").replace("1.5", "1,5").replace("1200", "1.200"),
    "excel hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "thousands": CLEAN.replace("1200", '"1,200"'),
    "title": "Visits, by town\nExported 2024-01-01\n\n" + CLEAN,
    "padded title": "Visits,,,\n,,,\n" + CLEAN,
    "title with a quote": 'The 5" cohort\n' + CLEAN,
    "empty rows": CLEAN.replace("\n8", "\n\n,,,\n8") + "\n\n",
    "total": CLEAN + "Total,,,1201.5\n",
    "footnote": CLEAN + "\nSource: registry, 2024, first, second, third edition\n",
    "underlined header": CLEAN.replace("dose\n", "dose\n--,----,----,----\n"),
    "row count": CLEAN + "(3 rows)\n",
    "header case": CLEAN.replace("id,town,seen", " ID , Town,SEEN"),
    "spaces": CLEAN.replace(",", " , "),
    "spaces before quotes": CLEAN.replace(",Köln", ', "Köln"'),
    "missing marks": CLEAN.replace(",\n", ",NA\n").replace(",,", ",.,"),
    "quoted": "\n".join(",".join(f'"{cell}"' for cell in line.split(",")) for line in CLEAN.splitlines()),
    "from R": 'id,town,seen,dose\n"1",007,Århus,2020-01-31,1.5\n"2",8,Malmö,2020-02-01,NA\n"3",9,Köln,NA,1200\n',
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
}


def assert_is_the_clean_table(table):
    assert table.values("id", "id") == ["007", "8", "9"]
    assert table.values("level", "town") == ["Århus", "Malmö", "Köln"]
    assert table.values("time", "seen") == [date(2020, 1, 31), date(2020, 2, 1), None]
    assert table.values("number", "dose") == [1.5, None, 1200]
    assert table.frame("id", "id")["row"].to_list() == [0, 1, 2]


@pytest.mark.parametrize("form", AS_SAVED)
def test_a_file_as_people_save_it_reads_like_a_clean_one(opened, form):
    assert_is_the_clean_table(opened(AS_SAVED[form]))


def test_the_manifest_has_the_digest_and_every_guess(opened):
    content = b"Visits\nid;x;dose\n1;13.01.2020;1,5\n2;01.02.2020;2\nTotal;;3,5\n"
    table = opened(content)
    table.values("time"), table.values("number", "dose")
    columns = {"x": {"date_format": "%d/%m/%Y"}, "dose": {"decimal": ","}}
    guessed = {"encoding": "utf-8", "delimiter": ";", "header_line": 2, "footer_lines": 1, "columns": columns}
    digest = hashlib.sha256(content).hexdigest()
    assert table.reader.inputs() == [{"name": "data.csv", "bytes": len(content), "sha256": digest, "guessed": guessed}]
    assert "taken for a total" in table.notes


def test_keys_overrule_the_guesses(opened):
    table = opened(
        "a:b\nx:y\n1:\xb1\nTotal:NA\n".encode("latin-1"),
        delimiter=":",
        header_line=2,
        footer_lines=0,
        encoding="iso8859-2",
        missing=[],
    )
    assert table.values("level", "x") == ["1", "Total"]
    assert table.values("level", "y") == ["ą", "NA"]


def test_another_alphabet_is_recognized(opened):
    towns = ["Москва", "Новосибирск", "Екатеринбург", "Нижний Новгород", "Ростов-на-Дону"]
    table = opened("\n".join(["id,x", *(f"{n},{town}" for n, town in enumerate(towns))]).encode("cp1251"))
    assert table.values("level") == towns
    assert "cp1251" in table.notes


def test_a_place_is_the_line_in_the_file(opened):
    table = opened('Title\n\nid,x\n1,"two\nlines"\n\n2,b\n').table
    assert [table.locate(0), table.locate(1)] == ["data.csv, line 4", "data.csv, line 7"]


@pytest.mark.parametrize(
    "content",
    ["id,x,y\n1,a,\n2,,\n", "id,x\n1,2020\nT 17,\n", "x,y\nlow,high\nhigh,low\n", "id,x\n1,a\nSum1,b\n", "x\na\nb\n"],
)
def test_data_is_not_mistaken_for_a_title_or_footnote(opened, content):
    assert len(opened(content).values("level")) == 2


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("id,x,y\n1,2,3\n4,5\n6,7,8\n", "line 3 has 2 fields"),
        ("id,x,y\n1,2,3\n4,5,6\n7,8", "line 4 has 2 fields"),
        ("id,x,y\n1,2,3\n4,5,6,7\n6,7,8\n", "line 3 has 4 fields"),
        ("id,x,y\n1,2,3,4\n", "line 2 has 4 fields"),
        ('id,x,y\n1,2,3\n4,5,"6\n7,8,9\n', "line 3: a quote"),
        ('id,x,y\n1,2,"cut off\n2,3,ok\n3,4,"also cut\n4,5,ok\n', "line 2: a quote"),
        ('id,x,y\n1,"cut off,a\n2,3,ok\n3,"also cut,b\n4,5,ok\n', "line 2: a quote"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "could not be read"),
        (bytes(range(128)), "is not text"),
        ("id,x\n1,Århus Køge Malmö\n".encode() + "2,Köln\n".encode("cp1252"), "line 3: this line is not UTF-8"),
    ],
)
def test_a_broken_file_is_refused_with_its_line(opened, content, message):
    with pytest.raises(StudyError, match=message):
        opened(content)


def test_a_header_alone_is_an_empty_table(opened):
    table = opened("id,x\n")
    assert table.frame("time", "x").schema["x"] == pl.Date
    assert table.values("id", "id") == table.values("number") == table.values("level") == []


def test_files_that_match_a_pattern_are_one_table(tmp_path):
    (tmp_path / "fills_1.csv").write_text("id,x\n1,01/02/2020\n")
    (tmp_path / "fills_2.csv").write_text("X;ID\n13/02/2020;2\n")
    table = Opened(tmp_path / "fills_*.csv")
    assert table.values("time") == [date(2020, 2, 1), date(2020, 2, 13)]
    assert table.table.locate(1) == "fills_2.csv, line 2"
    assert [file["name"] for file in table.reader.inputs()[0]["files"]] == ["fills_1.csv", "fills_2.csv"]
    (tmp_path / "fills_3.csv").write_text("id,y\n1,2\n")
    with pytest.raises(StudyError, match="differ in the column"):
        Opened(tmp_path / "fills_*.csv")


def test_a_misspelled_file_or_column_gets_a_suggestion(opened, tmp_path):
    with pytest.raises(StudyError, match='Did you mean "seen"'):
        opened(CLEAN).values("time", "sen")
    with pytest.raises(StudyError, match=r'Did you mean "data\.csv"'):
        Opened(tmp_path / "dta.csv")


def test_a_file_is_read_once_and_must_not_change(opened, tmp_path):
    table = opened(CLEAN)
    table.reader.check_unchanged()
    (tmp_path / "data.csv").write_text("id\n1\n")
    again = table.reader.open(table.location.model_copy(update={"where": "id = 8"}), "outcomes.y")
    assert again.columns == ["id", "town", "seen", "dose"]
    with pytest.raises(StudyError, match="changed while"):
        table.reader.check_unchanged()
