"""From a file's bytes to normalized text, a block of lines at a time."""

import codecs
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from tabular.errors import AmbiguousInputWarning, ModelError, warn

MAX_TEXT_BYTES = 500_000_000
BLOCK_BYTES = 1 << 21

_MARKS = {"utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)}
_ARCHIVES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060\x1a]")
_FIX = "Save it as UTF-8, or give its encoding."


def read_text(path: Path, encoding: str | None = None) -> str:
    """Decode a whole text file, with its line endings and its Unicode normalized."""
    size = path.stat().st_size
    if size > MAX_TEXT_BYTES:
        raise ModelError(f"it has {size:,} bytes, and a text file may have {MAX_TEXT_BYTES:,}. Use .npz.")
    return "".join(TextFile(path, encoding).blocks())


class TextFile:
    """A text file of any size. Its encoding is detected once, and it can then be read any number of times."""

    def __init__(self, path: Path, encoding: str | None = None) -> None:
        self._path = path
        with path.open("rb") as file:
            head = file.read(400)
        if head.startswith(_ARCHIVES):
            raise ModelError("this is a workbook or an archive, not text. Unpack it, or save it as CSV.")
        declared = _given_encoding(encoding, head) if encoding else _marked_encoding(head)
        self._encoding = declared or "utf-8"
        line = self._first_bad_line(self._encoding)
        if line is None:
            return
        # A file that is UTF-8 in part is damaged or pieced together, and not in a code page.
        if declared or self._has_some_utf8() or self._first_bad_line("cp1252"):
            raise ModelError(f"line {line}: this is not {self._encoding} text. {_FIX}")
        self._encoding = "cp1252"
        message = f"{path} is not UTF-8, so it was read as cp1252. If names look wrong, give its encoding."
        warn(message, AmbiguousInputWarning)

    def blocks(self, least_bytes: int = 0) -> Iterator[str]:
        """Yield the text in blocks of whole lines, each of which ends in \\n unless it is the file's last."""
        line = 1
        for text in self._whole_lines(max(least_bytes, BLOCK_BYTES)):
            if "\r" in text:
                text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
            if "\0" in text:
                line += text.count("\n", 0, text.index("\0"))
                raise ModelError(f"line {line}: a zero byte is not text. {_FIX}")
            if not text.isascii() or "\x1a" in text:
                text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text))
            line += text.count("\n")
            yield text

    def _whole_lines(self, size: int) -> Iterator[str]:
        pending: list[str] = []
        for text in codecs.iterdecode(self._chunks(size), self._encoding):
            # A \r at the very end may be the start of a \r\n.
            end = max(text.rfind("\n"), text.rstrip("\r").rfind("\r")) + 1
            if end:
                yield "".join([*pending, text[:end]])
                pending = []
            pending.append(text[end:])
            if len(pending) * size > MAX_TEXT_BYTES + 2 * size:
                raise ModelError(f"it has a line of more than {MAX_TEXT_BYTES:,} bytes. Is it a text file?")
        yield "".join(pending).rstrip("\0")

    def _chunks(self, size: int = 0) -> Iterator[bytes]:
        with self._path.open("rb") as file:
            yield from iter(lambda: file.read(size or BLOCK_BYTES), b"")

    def _first_bad_line(self, encoding: str) -> int | None:
        line = 1
        try:
            for text in codecs.iterdecode(self._chunks(), encoding):
                line += text.count("\n")
        except UnicodeDecodeError as error:
            return line + error.object.count(b"\n", 0, error.start)
        except UnicodeError:
            return line
        return None

    def _has_some_utf8(self) -> bool:
        return not all(text.isascii() for text in codecs.iterdecode(self._chunks(), "utf-8", "ignore"))


def _given_encoding(encoding: str, head: bytes) -> str:
    try:
        "a".encode(encoding)  # which also refuses the codecs that are not for text, such as zlib
    except (LookupError, ValueError):
        raise ModelError(f"{encoding!r} is not an encoding. Use a name such as utf-8 or cp1251.") from None
    name = codecs.lookup(encoding).name
    return f"{name}-le" if name in _MARKS and not head.startswith(_MARKS[name]) else name


def _marked_encoding(head: bytes) -> str | None:
    """Detect a byte order mark, or the zero bytes of UTF-16 without one."""
    for name, marks in _MARKS.items():
        if head.startswith(marks):
            return name
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
