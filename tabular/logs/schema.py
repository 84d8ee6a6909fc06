"""How a log was read: small enough to store with a run, and enough to read the log or another like it again."""

from dataclasses import asdict, dataclass, field
from typing import Any, Self

from tabular.errors import ModelError
from tabular.logs.roles import Roles

SCHEMA_FORMAT = 1


@dataclass
class Schema:
    """`kinds` has each column's type in a word. `defaults` has the features that no column gave, with a first value.

    Those are the step of episodes with a `horizon`, and a constant if the log has no feature at all.
    """

    roles: Roles
    kinds: dict[str, str]
    decimal: str | None = None
    is_single_step: bool = False
    horizon: bool = False
    defaults: dict[str, float] = field(default_factory=dict)

    def to_json(self) -> dict[str, Any]:
        return {"format": SCHEMA_FORMAT, **asdict(self)}

    @classmethod
    def from_json(cls, stored: Any) -> Self:
        try:
            if stored["format"] != SCHEMA_FORMAT:
                raise ModelError(f"it has format {stored['format']!r:.20}, which needs a newer release of tdlab.")
            rest = {key: value for key, value in stored.items() if key not in ("format", "roles")}
            schema = cls(Roles(**stored["roles"]), **rest)
            usual = {**vars(Roles()), "kinds": {}, "defaults": {}, "clock": schema.roles.clock}
            for key, value in (vars(schema.roles) | vars(schema)).items():
                if key in usual and type(value) is not type(usual[key]):
                    raise TypeError(f"{key} is {value!r:.100}")
            roles = schema.roles
            if not (roles.action and roles.single["reward"] and all(isinstance(name, str) for name in roles.used)):
                raise TypeError("it lacks a column's name")
        except (LookupError, TypeError, AttributeError) as error:
            raise ModelError(f"it is damaged, or is not a log's schema: {error}.") from error
        return schema

    def columns(self) -> list[dict[str, str]]:
        """The `name`, `role`, `type` and `why` of each, in the table's order."""
        roles = self.roles
        found = {name: ("left out", why) for name, why in roles.left_out.items()}
        found |= {name: (role, "its heading") for role, name in roles.single.items()}
        found |= dict.fromkeys(roles.action, ("action", "its heading"))
        found |= {roles.clock: ("step", "the time of day")} if roles.clock else {}
        usual = "it was asked for" if roles.features_are_named else "it has no other role"
        for role, pairs in ("mask", roles.masks), ("feature", roles.features):
            for name, following in pairs.items():
                why = "its heading" if role == "mask" else "it has next values" if following else usual
                found |= {name: (role, why)} | ({following: (f"next {name}", "its heading")} if following else {})
        for name in self.defaults:
            found[name] = "feature", "every episode ends at the same step" if self.horizon else "there is no other"
        return [
            {
                "name": name,
                "role": found[name][0],
                "type": self.kinds.get(name, "number" if name in self.defaults else ""),
            }
            | {"why": found[name][1] if found[name][0] == "left out" else roles.why.get(name, found[name][1])}
            for name in self.kinds | found
            if name in found
        ]
