"""The files for people that are made from a result."""

from persontime.errors import StudyError
from persontime.result.contents import Contents

PAGE, WORKBOOK, MARKDOWN, WORD = "report.html", "tables.xlsx", "tables.md", "report.docx"


def chosen(*, report: bool, workbook: bool, markdown: bool, word: bool) -> list[str]:
    """The names of the documents that are wanted in a result folder."""
    return [
        name for name, wanted in {PAGE: report, WORKBOOK: workbook, MARKDOWN: markdown, WORD: word}.items() if wanted
    ]


def documents(contents: Contents, names: list[str]) -> dict[str, bytes]:
    """Documents by their file names."""
    return {name: document(contents, name) for name in names}


def document(contents: Contents, name: str) -> bytes:
    """The document that a file name's ending calls for."""
    if name.lower().endswith((".html", ".htm")):
        from persontime.report.page import render

        return render(contents).encode(errors="backslashreplace")
    if name.lower().endswith(".xlsx"):
        from persontime.report.workbook import as_workbook

        return as_workbook(contents)
    if name.lower().endswith(".md"):
        from persontime.report.markdown import as_markdown

        return as_markdown(contents).encode()
    if name.lower().endswith(".docx"):
        from persontime.report.word import as_word

        return as_word(contents)
    raise StudyError(f'"{name}" names no kind of report. End it in .html, .docx for Word, .xlsx for Excel, or .md.')
