"""A Griffe extension that lets docstrings be plain text, by marking up what Markdown would misread."""

import re
from typing import Any

import griffe

_INTERACTIVE_EXAMPLE = re.compile(r"(^>>> .*(?:\n.+)*)", re.MULTILINE)
_OPTIMAL_VALUE = re.compile(r"\b([QV])\*")


class PlainDocstrings(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        """Without this, `>>>` would start a quotation and the star of Q* would start italics."""
        if obj.docstring is not None:
            text = _INTERACTIVE_EXAMPLE.sub(r"```pycon\n\1\n```", obj.docstring.value)
            obj.docstring.value = _OPTIMAL_VALUE.sub(r"\1\\*", text)
