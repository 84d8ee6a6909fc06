"""The functions that an export in C has, and the header that explains them."""

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass

from tdlab.exports.c_text import in_comment, string
from tdlab.exports.program import Program

_LARGEST_INT, _MOST_LISTED = 2**31 - 1, 200


@dataclass(frozen=True)
class Interface:
    """Each name begins with `prefix`."""

    program: Program
    prefix: str = "policy"

    @staticmethod
    def has_numbers(program: Program) -> bool:
        """Factored actions may have more combinations than an int can count."""
        return program.actions.combinations <= _LARGEST_INT

    @property
    def act(self) -> str | None:
        if self.program.state_size or not self.has_numbers(self.program):
            return None
        return f"int {self.prefix}_act(const float *observation, const unsigned char *mask)"

    @property
    def usual_arguments(self) -> list[str]:
        """Those with which `act` calls `decide`."""
        return [str(self.program.inputs.rows)] * self.program.inputs.has_sequence + ["0"] * bool(self.program.horizon)

    @property
    def decide(self) -> str:
        program = self.program
        extra = ["int row_count"] * program.inputs.has_sequence + ["int step"] * bool(program.horizon)
        extra += [f"{self.prefix}_memory *memory"] * bool(program.state_size)
        extra += ["float *action", *["float *q_values"] * (program.scale is not None)]
        return f"int {self.prefix}_decide(const float *observation, const unsigned char *mask, {', '.join(extra)})"

    @property
    def reset(self) -> str:
        return f"void {self.prefix}_reset({self.prefix}_memory *memory)"

    @property
    def naming(self) -> list[str]:
        return [f"const char *{self.prefix}_{kind}_name(int number)" for kind in ("feature", "action")]

    @property
    def category(self) -> str | None:
        has_labels = any(each.labels for each in self.program.inputs.features)
        return f"int {self.prefix}_category(int feature, const char *label)" if has_labels else None

    def header(self, origin: Mapping[str, str], stack_bytes: int) -> str:
        program, macro = self.program, self.prefix.upper()
        sizes = {"FEATURES": len(program.inputs.features), "ACTIONS": program.actions.count}
        sizes |= {"ACTION_ENTRIES": len(program.actions.sizes), "ROWS": program.inputs.rows, "HORIZON": program.horizon}
        macros = [f"#define {macro}_{name} {size}" for name, size in sizes.items() if size]
        macros += [f"#define {macro}_ORIGIN_{name.upper()} {string(text)}" for name, text in origin.items()]
        about = (
            "A policy that tdlab exported. It is C99 and C++, needs only libm, allocates nothing and has no global"
            f" state. A decision takes about {max(round(stack_bytes, -2), 100):,} bytes of stack for its arrays."
        )
        blocks = [
            f"{_comment(about, *self._features())}\n#ifndef {macro}_H_INCLUDED\n#define {macro}_H_INCLUDED",
            "\n".join(macros),
            '#ifdef __cplusplus\nextern "C" {\n#endif',
            *self._declarations(macro),
            "#ifdef __cplusplus\n}\n#endif\n\n#endif",
        ]
        return "\n\n".join(blocks) + "\n"

    def _features(self) -> list[str]:
        features, lines = self.program.inputs.features, ["", "An observation is these numbers, in their own units:"]
        for at, (name, values, labels) in enumerate(features[:_MOST_LISTED]):
            kind = f", a whole number from {values[0]} to {values[-1]}" if values else ""
            lines.append(f"  {at}: {in_comment(name)}{f', as {self.prefix}_category gives it' if labels else kind}")
        return lines + [f"  and more, which {self.prefix}_feature_name gives"] * (len(features) > _MOST_LISTED)

    def _declarations(self, macro: str) -> list[str]:
        program, blocks = self.program, []
        each = "value of each entry of the action" if program.actions.is_factored else "action"
        number = "the number of the best legal action, from 0" if self.has_numbers(program) else "0"
        words = [
            f"Returns {number}, or -1 if a feature is not finite or not of its range, or nothing is legal. The mask has"
            f" a flag for each {each}, {macro}_ACTIONS in all, and may be null."
        ]
        if self.act:
            usual = " It takes every row to be there." * program.inputs.has_sequence
            blocks.append(f"{_comment(words[0] + usual + ' It is for step 0.' * bool(program.horizon))}\n{self.act};")
            words = ["The same, with more arguments."]
        if program.state_size:
            struct = f"typedef struct {{\n    float at[{program.state_size}];\n}} {self.prefix}_memory;"
            held = _comment("What the policy remembers of an episode. Reset it at the start of each.")
            blocks.append(f"{held}\n{struct}\n{self.reset};")
            words.append("A decision that is refused leaves the memory as it was.")
        words += [f"Of the {macro}_ROWS rows, the first row_count are there."] * program.inputs.has_sequence
        words += ["step is the number of steps taken so far."] * bool(program.horizon)
        names = ", ".join(map(in_comment, program.actions.entry_names[:_MOST_LISTED]))
        words.append(f"Unless it is null, action gets the action in the environment's own units: {names}.")
        if program.scale is not None:
            words.append(
                f"Unless it is null, q_values gets {macro}_ACTIONS values, with -FLT_MAX where it is not legal."
            )
        blocks.append(f"{_comment(' '.join(words))}\n{self.decide};")
        blocks.append(
            _comment("They are UTF-8, and null for a number that is out of range.")
            + "".join(f"\n{each};" for each in self.naming)
        )
        if self.category:
            blocks.append(
                f"{_comment('The value that stands for a label, or -1 for one that is unknown.')}\n{self.category};"
            )
        return blocks


def _comment(*paragraphs: str) -> str:
    lines = [line for each in paragraphs for line in textwrap.wrap(each, 110) or [""]]
    return "/* " + "\n".join(f"   {line}".rstrip() for line in lines).lstrip() + " */"
