"""From a cell's text to a name, a number or a flag, as people really write them."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from typing import Any

from tabular.errors import ModelError

_FORMULA = re.compile(r"'*[=+\-@\t\r#]")
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_WHOLE = re.compile(r"(0|-0(?=[.,])|-?[1-9][0-9]{0,17})(?:[.,]0+)?")
_SCIENTIFIC = re.compile(r"-?[0-9](\.[0-9]{1,30})?[eE][+-][0-9]{2}")  # as NumPy, R and spreadsheets write it
_BOXED = re.compile(r"\[\s*([^\s,\]]+)\s*\]|np\.\w+\((\S+)\)|np\.(True|False)_")  # [1.], np.float64(1.0), np.True_
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([ ',.])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_SYMBOLS = str.maketrans({"−": "-", "–": "-", "\u2044": "/", "\u2019": "'", "$": "", "€": "", "£": ""})
_TRUE = {"true", "t", "yes", "y", "x", "wahr", "vrai", "verdadero", "vero", "ja", "oui"}
_FALSE = {"false", "f", "no", "n", "", "falsch", "faux", "falso", "nein", "non"}


def as_cell(name: object) -> str:
    """Return a name for a CSV cell. An apostrophe escapes one that looks like a formula or a comment."""
    text = str(name)
    return f"'{text}" if _FORMULA.match(text) and not _PLAIN.fullmatch(text) else text


def from_cell(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def naming(texts: Iterable[str]) -> Callable[[str], Any]:
    """Return the function from text to name: integers if all of `texts` are, and otherwise the text itself."""
    names = {}
    for text in set(texts):
        number = as_whole(text)
        if number is None:
            return str
        names[text] = number
    # 1.000 may also be a thousand, which is likely if other integers are written without decimals.
    if any(map(_EITHER_WAY.fullmatch, names)) and any(number and text == str(number) for text, number in names.items()):
        return str
    return lambda text: names.get(text, text)


def as_whole(text: str) -> int | None:
    """Return the integer that is written as 3, 3.0 or 3.00e+00, or None for any other text."""
    whole = _WHOLE.fullmatch(text)
    if whole:
        return int(whole[1])
    if _SCIENTIFIC.fullmatch(text):
        number = Decimal(text)
        if abs(number) < 10**18 and number == int(number):
            return int(number)
    return None


def _unboxed(text: str) -> str:
    boxed = _BOXED.fullmatch(text)
    return next(filter(None, boxed.groups())) if boxed else text


def flag(what: str, text: str) -> bool:
    word = _unboxed(text).casefold()
    number = word.replace(",", ".")
    if _PLAIN.fullmatch(number) and float(number) in (0, 1):
        return float(number) == 1
    if word in _TRUE or word in _FALSE:
        return word in _TRUE
    raise ModelError(f"{what} is {text!r}. Write true or false.")


class Numbers:
    """Parses 0.8, 0,8, 80%, 4/5, −3 and 1 200. The file's other `texts` decide whether 1,200 is over a thousand."""

    def __init__(self, texts: Sequence[str] = (), *, presume: str | None = ".") -> None:
        marks = marks_shown(texts)
        self._mark = next(iter(marks)) if len(marks) == 1 else None
        self._presumed = None if marks else presume

    def __call__(self, what: str, text: str, *, small: bool = False) -> float:
        """A `small` number has no thousands."""
        if _PLAIN.fullmatch(text) and (small or "." in (self._mark, self._presumed)):
            return float(text)
        tidy = _tidy(_unboxed(text))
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


def marks_shown(texts: Iterable[str]) -> set[str]:
    """Return the decimal marks that these numbers show beyond doubt."""
    tidied = (_tidy(text).strip("% ()") for text in set(texts) if "," in text or "." in text)
    return set(filter(None, (_decimal_mark(text) for text in tidied if not _EITHER_WAY.fullmatch(text))))


def _decimal_mark(text: str) -> str | None:
    grouped = _GROUPED.fullmatch(text)
    if grouped and grouped[1] in ".," and text.count(grouped[1]) > 1:  # as in 1.200.000
        return "," if grouped[1] == "." else "."
    found = re.fullmatch(r"[+-]?\d*([.,])\d+([eE][+-]?\d+)?", text.replace(grouped[1], "") if grouped else text)
    return found[1] if found else None
