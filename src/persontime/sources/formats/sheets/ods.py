"""Surveys the sheets of an OpenDocument file."""

import re
from xml.parsers import expat
from zipfile import ZipFile

from persontime.sources.formats.sheets.survey import Area, Survey, part

_BLANK_CELL = re.compile(
    rb"(<table:(?:covered-)?table-cell\s[^>]*?)office:value-type=\"string\"([^>]*(?<!/)>)"
    rb"(?:</?text:[^>]*>|\s|\xc2\xa0)*(?=</table:)"
)


def ods_surveys(archive: ZipFile) -> dict[str, Survey]:
    """The surveys of all sheets, by name."""
    original = part(archive, "content.xml")
    # The mark keeps a formula that gives empty text apart from one that has no value.
    content = _BLANK_CELL.sub(rb'\1blank=""\2', original)
    surveys: dict[str, Survey] = {}
    survey, rows, column = Survey(), range(0), 0

    def start(tag: str, keys: dict[str, str]) -> None:
        nonlocal survey, rows, column
        if tag in ("table:table-cell", "table:covered-table-cell"):
            area = Area(
                rows.start, column, rows.stop - 1, column + int(keys.get("table:number-columns-repeated", 1)) - 1
            )
            column = area.right + 1
            if "office:value-type" in keys:
                survey.add(area)
            elif "table:formula" in keys and "blank" not in keys:
                survey.add(area)
                survey.uncalculated.append(area)
            down, across = (int(keys.get(f"table:number-{each}-spanned", 1)) - 1 for each in ("rows", "columns"))
            if down or across:
                survey.merged.append(Area(area.top, area.left, area.top + down, area.left + across))
        elif tag == "table:table-row":
            rows, column = range(rows.stop, rows.stop + int(keys.get("table:number-rows-repeated", 1))), 0
        elif tag == "table:table":
            survey, rows = Survey(cleaned={"content.xml": content} if content != original else {}), range(0)
            surveys[keys.get("table:name", "")] = survey

    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    parser.Parse(content, True)
    return surveys
