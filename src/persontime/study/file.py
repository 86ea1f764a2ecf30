"""Reads a study file's text into keys, however an editor saved it."""

import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from persontime.errors import StudyError, did_you_mean
from persontime.study.decoding import to_utf8
from persontime.study.mistakes import KeyPath

# Begins the comment beside a value that `init` left empty.
BLANK_MARK = "# FILL IN:"

_PART = r"""(?:[\w-]+|"[^"]*"|'[^']*')"""
_KEY = rf"{_PART}(?:\s*\.\s*{_PART})*"
_HEADER = re.compile(rf"\s*\[\[?\s*({_KEY})\s*\]\]?\s*(?:#.*)?$")
_ASSIGNMENT = re.compile(rf"\s*({_KEY})\s*=\s*(.*)")
_PATH = re.compile(
    r"""(?P<key>\b(?:file|folder|code_lists\.\w+)\s*=\s*)"(?P<path>[^"\n]*\\[^"\n]*)"(?=\s*(?:[,}#]|$))"""
)
_HINTS = (
    ("[\u201c\u201d\u2018\u2019]", 'Use straight quotes ("), not the curly ones of a word processor.'),
    (r"=\s*\d{1,4}[/.-]\d{1,2}[/.-]\d{1,4}\s*(#|$)", "Write a date that exists, as 2020-12-31."),
    (r"=\s*\d+,\d+\s*(#|$)", "Write a number with a decimal point and no thousands separator."),
    (r"=\s*(True|False|TRUE|FALSE|[Yy]es|[Nn]o)\s*(#|$)", "Write true or false, in small letters."),
    (r'=\s*"[^"]*\\', "Put text that has backslashes in 'single quotes'."),
    (r"=\s*(\d+\s+)?[^\W\d]", 'Put text in quotes, as in at = "onset" or grace = "30 days".'),
    (r"^\s*[\w-]+\s*:", "Write key = value, with an equals sign."),
)


class StudyFile:
    """The keys of a TOML file, and where each stands."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.text = study_text(path)
        self._lines = self.text.split("\n")
        try:
            self.keys: dict[str, Any] = tomllib.loads(self.text)
        except tomllib.TOMLDecodeError as error:
            raise StudyError(self._explain(str(error))) from None
        except RecursionError:
            raise StudyError(f"{path.name} has too many brackets within brackets. Close each one.") from None
        except ValueError:
            raise StudyError(f"{path.name} has a number with too many digits. Shorten it.") from None

    def refuse_blanks(self) -> None:
        """Raises if a value that `init` left for the user is still empty."""
        blanks = [
            f"{self.path.name}, line {number}: fill in {found[1]}. {found[2]}"
            for number, line in enumerate(self._lines, 1)
            if (found := re.match(rf'\s*({_KEY})\s*=\s*""\s*{BLANK_MARK}\s*(.*)', line))
        ]
        if blanks:
            raise StudyError("\n".join(blanks))

    def locate(self, key: KeyPath) -> str:
        """A prefix for a message about the key, with its line or that of the nearest section around it."""
        key_lines = list(self._key_lines())
        for length in range(len(key), 0, -1):
            for path, line in key_lines:
                if path[:length] == key[:length]:
                    return f"{self.path.name}, line {line}: "
        return f"{self.path.name}: "

    def _key_lines(self) -> Iterator[tuple[KeyPath, int]]:
        section: KeyPath = ()
        in_text = False
        for number, line in enumerate(self._lines, 1):
            if not in_text and (header := _HEADER.match(line)):
                section = _parts(header[1])
                yield section, number
            elif not in_text and (assignment := _ASSIGNMENT.match(line)):
                yield (*section, *_parts(assignment[1])), number
            in_text ^= (line.count('"""') + line.count("'''")) % 2 == 1

    def _explain(self, error: str) -> str:
        cause, _, where = error.rpartition(" (at ")
        found = re.match(r"line (\d+)", where)
        number = int(found[1]) if found else len(self.text.rstrip().split("\n"))
        line = self._lines[number - 1]
        if "twice" in cause or "overwrite" in cause:
            cause, hint = "This key or section is given twice", "Remove or rename one."
        else:
            hint = next((hint for pattern, hint in _HINTS if re.search(pattern, line)), "")
        # The line itself is not shown, since it could hold a password.
        return f"{self.path.name}, line {number}: {cause[:1].lower()}{cause[1:]}. {hint}".rstrip()


def study_text(path: Path) -> str:
    """The text of a study file, with plain line ends and with slashes in its paths."""
    return "\n".join(_PATH.sub(_with_slashes, line) for line in re.split(r"\r*\n|\r", _text(path)))


def _parts(key: str) -> KeyPath:
    return tuple(part.strip("\"'") for part in re.findall(_PART, key))


def _with_slashes(match: re.Match[str]) -> str:
    # In TOML, "data\new.csv" has a line break in it. No one means that in a path.
    path = re.sub(r"(?<=[^\\])\\+", "/", match["path"])
    return '{}"{}"'.format(match["key"], re.sub(r"^\\{2,}", "//", path).replace("\\", "/"))


def _text(path: Path) -> str:
    try:
        data = path.read_bytes()
    except FileNotFoundError:
        beside = [each.name for each in path.parent.glob("*.toml*")]
        advice = did_you_mean(path.name, beside) if beside else "To start one, run: persontime init DATA_FILE"
        raise StudyError(f'There is no study file "{path}". {advice}') from None
    except OSError as error:
        raise StudyError(f'The study file "{path}" could not be read: {error.strerror}.') from None
    advice = "Write a study in a plain text editor, and save it as UTF-8."
    text, encoding = to_utf8(data, path.name, advice)
    # A study has too few letters to tell the other code pages apart.
    if b"\0" in text or not encoding.startswith(("utf", "cp1252")):
        raise StudyError(f"{path.name} is not UTF-8 text. {advice}")
    return text.decode().replace("\u00a0", " ")
