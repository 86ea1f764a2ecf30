"""What is learned about a sheet before its values are read."""

import posixpath
from dataclasses import dataclass, field
from typing import NamedTuple
from xml.etree import ElementTree
from zipfile import ZipFile


class Area(NamedTuple):
    """A rectangle of cells. Rows and columns count from 0, and the last of each is included."""

    top: int
    left: int
    bottom: int
    right: int

    def __str__(self) -> str:
        return f"{cell_name(self.top, self.left)}:{cell_name(self.bottom, self.right)}"


@dataclass
class Survey:
    """A sheet's extent from A1 to its last cell that is not blank, and its cells that need care."""

    height: int = 0
    width: int = 0
    filled: int = 0
    merged: list[Area] = field(default_factory=list)
    uncalculated: list[Area] = field(default_factory=list)
    """Formulas with no stored value."""
    cleaned: dict[str, bytes] = field(default_factory=dict)
    """Parts of the file to read in place of its own, without the blank cells that would enlarge the sheet."""

    def add(self, area: Area) -> None:
        """Counts cells that hold something."""
        self.height, self.width = max(self.height, area.bottom + 1), max(self.width, area.right + 1)
        self.filled += 1


def cell_name(row: int, column: int) -> str:
    """Such as B7."""
    letters = ""
    while column >= 0:
        letters, column = chr(ord("A") + column % 26) + letters, column // 26 - 1
    return f"{letters}{row + 1}"


def parts_by_id(archive: ZipFile, workbook: str) -> dict[str, str]:
    """The files of an Excel archive that a workbook refers to."""
    links = ElementTree.fromstring(part(archive, f"xl/_rels/{workbook}.rels"))
    return {link.attrib["Id"]: posixpath.normpath(posixpath.join("/xl", link.attrib["Target"]))[1:] for link in links}


def part(archive: ZipFile, name: str) -> bytes:
    """A file of an archive, in any letter case, or nothing."""
    return next((archive.read(each) for each in archive.namelist() if same_part(each, name)), b"")


def same_part(member: str, name: str) -> bool:
    """Whether an archive's member has this name, as programs variously write it."""
    return member.replace("\\", "/").lower() == name.lower()
