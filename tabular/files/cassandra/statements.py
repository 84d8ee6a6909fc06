"""From text to statements, such as `T: listen : * 0.5 0.5`. A statement may run over lines, or share one."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from tabular.errors import ModelError, did_you_mean
from tabular.files.text import Numbers

KEYWORDS = ("discount", "values", "states", "actions", "observations", "start", "T", "O", "R")
_WORD = re.compile(r":|[^\s:]+")
_number = Numbers()


class Statement(NamedTuple):
    keyword: str  # or "start include", "start exclude"
    line: int
    fields: list[str]  # of T, O and R: what stands between the colons
    words: list[str]  # the rest
    lines: list[int]  # of those

    def fault(self, message: str, word: int | None = None) -> ModelError:
        return ModelError(f"line {self.line if word is None else self.lines[word]}: {message}")

    def numbers(self, what: str, count: int, least: float, most: float, needs: str = "") -> list[float]:
        """All its words, of which there must be `count`."""
        numbers = []
        for place, word in enumerate(self.words):
            try:
                numbers.append(_number(what, word, small=most <= 2))
            except ModelError as error:
                raise self.fault(
                    f"{error}{did_you_mean(word, ['uniform', 'identity', 'reset', *KEYWORDS])}", place
                ) from None
            if not least <= numbers[-1] <= most:
                raise self.fault(f"{what} is {word}. It must be from {least:g} to {most:.3g}.", place)
        if len(numbers) != count:
            wanted = "1 number" if count == 1 else f"{count:,} numbers"
            if needs:
                wanted += f", {needs}"
            raise self.fault(f"`{self.keyword}: {' : '.join(self.fields)}` needs {wanted}, but has {len(numbers):,}.")
        return numbers


def statements(text: str) -> Iterator[Statement]:
    """A word before a colon starts one, unless it follows a colon too. So a state may be called R or start."""
    words = list[str]()
    lines = list[int]()
    for number, line in enumerate(text.split("\n"), 1):
        found = _WORD.findall(line.partition("#")[0])
        words += found
        lines += [number] * len(found)
    if not words:
        raise ModelError("there is no model in it. It needs states:, actions: and T: at least.")
    heads = [at - 1 for at, word in enumerate(words) if word == ":" and at and _starts(words, lines, at - 1)]
    heads = [at - (at > 0 and words[at - 1] == "start" and words[at] in ("include", "exclude")) for at in heads]
    if heads[:1] != [0]:
        raise ModelError(f"line {lines[0]}: {words[0][:40]!r} is not a keyword with a colon. A comment starts with #.")
    for first, end in zip(heads, [*heads[1:], len(words)], strict=True):
        yield _statement(words[first:end], lines[first:end])


def _starts(words: list[str], lines: list[int], at: int) -> bool:
    if at < 1 or words[at - 1] != ":":
        return words[at] != ":"
    after_nothing = at > 1 and words[at - 2] in KEYWORDS[:6] and (at < 3 or words[at - 3] != ":")
    return after_nothing and lines[at] > lines[at - 1]  # as when `states:` lists none


def _statement(words: list[str], lines: list[int]) -> Statement:
    at = words.index(":")
    fields = []
    if words[0] not in KEYWORDS:
        fix = did_you_mean(words[0], KEYWORDS) or " Is a colon missing before it?"
        fix = next((f" Did you mean {each!r}?" for each in KEYWORDS if each.lower() == words[0].lower()), fix)
        raise ModelError(f"line {lines[0]}: {words[0][:40]!r} is not a keyword.{fix}")
    keyword = " ".join(words[:at])
    if keyword in ("T", "O", "R"):
        while at + 1 < len(words) and words[at] == ":" != words[at + 1]:
            fields.append(words[at + 1])
            at += 2
    else:
        at += 1
    if ":" in words[at:]:
        line = lines[words.index(":", at)]
        raise ModelError(f"line {line}: a colon is out of place. Between two, there must be a name, a number or *.")
    return Statement(keyword, lines[0], fields, words[at:], lines[at:])
