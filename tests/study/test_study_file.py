import pytest

from persontime.errors import StudyError
from persontime.study.file import StudyFile

STUDY = '''title = "Blødning"

[persons]  # one row each
file = "data\\new\\persons.csv"
note = """
id = 1
"""
id = "id"

[outcomes."major bleed"]
code_lists.bleeds = "codes\\bleeds.csv"
at = "onset"
'''


def saved(tmp_path, text, encoding="utf-8"):
    (tmp_path / "study.toml").write_bytes(text.encode(encoding))
    return StudyFile(tmp_path / "study.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_from_notepad_is_read(tmp_path, encoding):
    keys = saved(tmp_path, STUDY.replace("\n", "\r\n"), encoding).keys
    assert keys["title"] == "Blødning"
    assert keys["persons"]["file"] == "data/new/persons.csv"
    assert keys["outcomes"]["major bleed"]["code_lists"] == {"bleeds": "codes/bleeds.csv"}


@pytest.mark.parametrize(
    ("written", "path"),
    [
        (r"C:\Users\a.csv", "C:/Users/a.csv"),
        (r"C:\\Users\\a.csv", "C:/Users/a.csv"),
        (r"\\server\a.csv", "//server/a.csv"),
    ],
)
def test_backslashes_in_a_path_separate_folders(tmp_path, written, path):
    assert saved(tmp_path, f'file = "{written}"').keys["file"] == path


@pytest.mark.parametrize(
    ("key", "line"),
    [(("title",), 1), (("persons", "id"), 8), (("persons", "birth"), 3), (("outcomes", "major bleed", "at"), 12)],
)
def test_a_key_is_located_at_its_line_or_its_section(tmp_path, key, line):
    assert saved(tmp_path, STUDY).locate(key) == f"study.toml, line {line}: "


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("at = onset", "Put text in quotes"),
        ("grace = 30 days", "Put text in quotes"),
        ("at = \u201conset\u201d", "straight quotes"),
        ("start = 31/12/2020", "2020-12-31"),
        ("repeat = True", "small letters"),
        ("every = 0,5", "decimal point"),
        ("a = 2", "given twice"),
    ],
)
def test_a_slip_names_its_line_and_the_fix(tmp_path, line, hint):
    with pytest.raises(StudyError, match=f"study.toml, line 2: .*{hint}"):
        saved(tmp_path, f"a = 1\n{line}\n")


def test_a_name_that_notepad_extended_is_suggested(tmp_path):
    (tmp_path / "study.toml.txt").touch()
    with pytest.raises(StudyError, match=r'Did you mean "study\.toml\.txt"'):
        StudyFile(tmp_path / "study.toml")
