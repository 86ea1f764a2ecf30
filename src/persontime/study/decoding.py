"""Turns the bytes of a text file into UTF-8."""

import codecs
from collections.abc import Callable, Iterable, Iterator
from io import BytesIO
from itertools import chain, islice
from typing import TypeVar

from persontime.errors import StudyError

T = TypeVar("T")

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_LINES_SAMPLED = 500
_OTHER_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "cp950"]


def marked_encoding(start: bytes) -> str | None:
    """The encoding that the first bytes show, by their mark or by the zeros of UTF-16."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    for encoding, high in (("utf-16-le", start[1:200:2]), ("utf-16-be", start[0:200:2])):
        if high.count(0) > 0.7 * len(high):
            return encoding
    return None


class _OtherEncoding(Exception):
    """Text that was taken for UTF-8 is not, so what was decoded so far is void."""


class Decoder:
    """Decodes the `blocks` of a file, which it may ask for several times. `advice` ends a refusal."""

    def __init__(self, blocks: Callable[[], Iterable[bytes]], encoding: str | None, name: str, advice: str) -> None:
        self._blocks, self._encoding, self._name, self._advice = blocks, encoding, name, advice

    @property
    def encoding(self) -> str:
        """The encoding, once all blocks have been decoded."""
        return self._encoding or "utf-8"

    def settling(self, work: Callable[[], T]) -> T:
        """Does work that reads all the text, and does it again if that shows another encoding."""
        try:
            return work()
        except _OtherEncoding:
            return work()

    def __iter__(self) -> Iterator[bytes]:
        """The text as UTF-8 without a mark. A block may end within a letter."""
        blocks = iter(self._blocks())
        first = next(blocks, b"")
        marked = marked_encoding(first)
        self._encoding = marked or self._encoding
        # Without a mark, only the whole text could be decoded under these names.
        unmarked = not marked and (name := codecs.lookup(self.encoding).name) in ("utf-16", "utf-32")
        decoder, done = codecs.getincrementaldecoder(f"{name}-le" if unmarked else self.encoding)(), 0
        for block in chain([first], blocks, [b""]):
            waiting = len(decoder.getstate()[0])
            try:
                if self.encoding == "utf-8" and not waiting and block.isascii():
                    text = block
                else:
                    letters = decoder.decode(block, final=not block)
                    text = block if self.encoding == "utf-8" else letters.encode()
            except UnicodeError as error:
                raise self._failure(done - waiting + getattr(error, "start", 0)) from None
            while not done and text.startswith(codecs.BOM_UTF8):
                text = text.removeprefix(codecs.BOM_UTF8)
            yield text
            done += len(block)

    def _failure(self, offset: int) -> Exception:
        if self._encoding is None and (code_page := _code_page(self._blocks())):
            self._encoding = code_page
            return _OtherEncoding()
        line = 1
        for block in self._blocks():
            line, offset = line + block.count(b"\n", 0, offset), offset - len(block)
            if offset <= 0:
                break
        return StudyError(
            f"{self._name}, line {line}: this line is not {self._encoding or 'UTF-8'} text. {self._advice}"
        )


def to_utf8(data: bytes, name: str, advice: str) -> tuple[bytes, str]:
    """A small file's text as UTF-8 without a mark, and the encoding that it had."""
    decoder = Decoder(lambda: [data], None, name, advice)
    return decoder.settling(lambda: b"".join(decoder)), decoder.encoding


def _lines_beyond_ascii(blocks: Iterable[bytes]) -> Iterator[bytes]:
    rest = b""
    for block in blocks:
        lines, end, rest = (rest + block).rpartition(b"\n")
        # A file may have no line feeds.
        lines, rest = (lines + end, rest) if end else (rest, b"")
        if not lines.isascii():
            yield from (line for line in BytesIO(lines) if not line.isascii())
    if not rest.isascii():
        yield rest


def _code_page(blocks: Iterable[bytes]) -> str | None:
    """The likely code page, or None for UTF-8 with a few stray bytes."""
    lines = b"\n".join(islice(_lines_beyond_ascii(blocks), _LINES_SAMPLED))
    letters = [letter for letter in lines.decode(errors="replace") if not letter.isascii()]
    if letters.count("\ufffd") <= len(letters) / 3:
        return None
    western = lines.decode("cp1252", errors="replace")
    # Western words have an accent here and there. Other alphabets, read as Western, have little else.
    accents = "".join("a" if letter.isascii() else "é" for letter in western)
    if "\ufffd" not in western and "ééé" not in accents:
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(lines, cp_isolation=["cp1252", *_OTHER_CODE_PAGES]).best()
    return best.encoding if best else None
