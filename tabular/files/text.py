"""From a file's bytes to text, and from a cell's text to a name, a number or a flag, as people really write them."""

import codecs
import re
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from tabular.errors import ModelError

MAX_TEXT_BYTES = 500_000_000

_MARKS = {"utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)}
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))
_FORMULA = re.compile(r"'*[=+\-@\t\r#]")
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_WHOLE = re.compile(r"(0|-?[1-9][0-9]{0,17})([.,]0{1,2})?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([ ',.])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_SYMBOLS = str.maketrans({"−": "-", "–": "-", "\u2044": "/", "\u2019": "'", "$": "", "€": "", "£": ""})
_TRUE = {"true", "t", "yes", "y", "1", "1.0", "1,0", "x", "wahr", "vrai", "verdadero", "vero", "ja", "oui"}
_FALSE = {"false", "f", "no", "n", "0", "0.0", "0,0", "", "falsch", "faux", "falso", "nein", "non"}


def read_text(path: Path, encoding: str | None = None) -> str:
    """Decode a text file, and normalize its line endings and its Unicode."""
    size = path.stat().st_size
    if size > MAX_TEXT_BYTES:
        raise ModelError(f"it has {size:,} bytes, and a text file may have {MAX_TEXT_BYTES:,}. Use .npz.")
    raw = path.read_bytes()
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise ModelError("this is a workbook or an archive, not text. Unpack it, or save it as CSV.")
    try:
        text = _decode(raw, encoding, path)
    except LookupError:
        raise ModelError(f"{encoding!r} is not an encoding. Use a name such as utf-8 or cp1251.") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise ModelError(
            f"line {line}: this is not {error.encoding} text. Save it as UTF-8, or give its encoding."
        ) from None
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\0")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ModelError(f"line {line}: a zero byte is not text. Save it as UTF-8, or give its encoding.")
    return text if text.isascii() and "\x1a" not in text else unicodedata.normalize("NFC", text.translate(_INVISIBLE))


def _decode(raw: bytes, encoding: str | None, path: Path) -> str:
    encoding = encoding or next((name for name, marks in _MARKS.items() if raw.startswith(marks)), None)
    if encoding:
        return raw.decode(encoding)
    even = raw[0:400:2].count(0)
    odd = raw[1:400:2].count(0)
    if max(even, odd) > len(raw[:400]) / 8:
        return raw.decode("utf-16-le" if odd > even else "utf-16-be")
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError as not_utf8:
        if not raw.decode("utf-8", "ignore").isascii():  # UTF-8 in part, so damaged or pieced together
            raise
        try:
            text = raw.decode("cp1252")
        except UnicodeDecodeError:
            raise not_utf8 from None
    warnings.warn(
        f"{path} is not UTF-8, so it was read as cp1252. If names look wrong, give its encoding.", stacklevel=1
    )
    return text


def as_cell(name: object) -> str:
    """Return a name for a CSV cell. An apostrophe escapes one that looks like a formula or a comment."""
    text = str(name)
    return f"'{text}" if _FORMULA.match(text) and not _PLAIN.fullmatch(text) else text


def from_cell(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def naming(texts: Iterable[str]) -> Callable[[str], Any]:
    """Return the function from text to name: integers if all of `texts` are, and otherwise the text itself."""
    matches = {text: _WHOLE.fullmatch(text) for text in set(texts)}
    names = {text: int(match[1]) for text, match in matches.items() if match} if all(matches.values()) else {}
    return lambda text: names.get(text, text)


def flag(what: str, text: str) -> bool:
    word = text.casefold()
    if word in _TRUE or word in _FALSE:
        return word in _TRUE
    raise ModelError(f"{what} is {text!r}. Write true or false.")


class Numbers:
    """Parses 0.8, 0,8, 80%, 4/5, −3 and 1 200. The file's other `texts` decide whether 1,200 is over a thousand."""

    def __init__(self, texts: Sequence[str] = (), *, presume: str | None = ".") -> None:
        tidied = (_tidy(text).strip("% ()") for text in set(texts) if "," in text or "." in text)
        sure = (text for text in tidied if not _EITHER_WAY.fullmatch(text))
        marks = set(filter(None, map(_decimal_mark, sure)))
        self._mark = next(iter(marks)) if len(marks) == 1 else None
        self._presumed = None if marks else presume

    def __call__(self, what: str, text: str, *, small: bool = False) -> float:
        """A `small` number has no thousands."""
        if _PLAIN.fullmatch(text) and (small or "." in (self._mark, self._presumed)):
            return float(text)
        tidy = _tidy(text)
        sign = 1
        if tidy.startswith("(") and tidy.endswith(")") and "-" not in tidy:  # as accountants write a loss
            tidy, sign = tidy[1:-1], -1
        above, slash, below = tidy.removeprefix("=").removesuffix("%").partition("/")
        try:
            divisor = (self._one(below.strip(), small) if slash else 1) * (100 if tidy.endswith("%") else 1)
            return sign * self._one(above.strip(), small) / divisor
        except ModelError as error:
            raise ModelError(f"{what} {text!r} {error}") from None
        except (ValueError, ZeroDivisionError):
            dated = re.search(r"\d[-/. ]+([^\W\d]{3}\b|\d+[-/.]\d)|^[^\W\d]{3}[- ]\d", text)
            fix = "A spreadsheet may have made a date of a fraction." if dated else "Write it as 0.8, 4/5 or 80%."
            raise ModelError(f"{what} {text!r} is not a number. {fix}" if text else f"{what} is missing.") from None

    def _one(self, text: str, small: bool) -> float:
        either = _EITHER_WAY.fullmatch(text)
        grouped = _GROUPED.fullmatch(text)
        if either:
            if not (small or self._mark or either[1] == self._presumed):
                raise ModelError("may be in thousands or in decimals. Leave the mark out, or add a 0 at the end.")
            text = text if small or either[1] == (self._mark or self._presumed) else text.replace(either[1], "")
        elif grouped:
            text = text.replace(grouped[1], "")
        text = text.replace(",", ".")
        if not _PLAIN.fullmatch(text):
            raise ValueError(text)
        return float(text)


def _tidy(text: str) -> str:
    if re.search(r"[¼-¾⅐-⅞²³¹⁰-⁹]", text[1:]):  # 1½ is not 11/2, nor 10³ 103
        return text
    return unicodedata.normalize("NFKC", text).translate(_SYMBOLS).strip()


def _decimal_mark(text: str) -> str | None:
    grouped = _GROUPED.fullmatch(text)
    found = re.fullmatch(r"[+-]?\d*([.,])\d+([eE][+-]?\d+)?", text.replace(grouped[1], "") if grouped else text)
    return found[1] if found else None
