"""The names that people give to columns and keys. Every reader uses this one table, and names what it leaves out."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextvars import ContextVar
from difflib import get_close_matches

from tabular.errors import MissingColumnError, ModelError, UnusedInputWarning, warn

TRANSITION_COLUMNS = ("state", "action", "next_state", "probability", "reward")

# Headings in their plain form. If a table has two for one column, the one in the earlier group counts.
SYNONYMS = {
    "state": (
        "state s from fromstate currentstate obs observation",
        "states observations currentobs currentobservation st statet obst",
    ),
    "action": ("action a", "actions act acts actiont at"),
    "next_state": (
        "nextstate s' s′ next to tostate statenext newstate nextobs nextobservation",
        "nextstates nextobservations newobs newobservation obsnext observationnext nexts snext sprime stateprime"
        " state' s\u2019 s2 obs2 st+1 successor sp snew obsprime obstp1",
    ),
    "probability": ("probability prob p", "probabilities probs transitionprobability transitionprob"),
    "reward": ("reward r", "rewards rew rews rewardt rt rt+1"),
    "done": (
        "terminated terminal isterminal terminals terminateds termination terminations isterminated",
        "done isdone",
        "dones episodedone",
    ),
    "truncated": (
        "truncated istruncated truncateds truncation truncations",
        "timeout timeouts timedout timelimit.truncated timelimittruncated",
    ),
    "count": ("count counts", "frequency frequencies freq occurrences multiplicity"),
    "start": ("start startprobability", "startprob startprobabilities initialprobability"),
    "episode": ("episode episodeid", "episodes episodeindex epsid ep trajectory trajectoryid"),
    "step": ("step timestep", "steps timesteps t"),
}
# The settings of a whole model, in a JSON or YAML file, a map or an archive.
SETTING_SYNONYMS = {
    "gamma": "discount discountfactor",
    "start": "startstate startstates startdistribution initial initialstate initialstates initialdistribution",
    "terminal": "terminals terminalstate terminalstates",
}
_COLUMN_OF = {
    spelling: (column, rank)
    for column, groups in SYNONYMS.items()
    for rank, group in enumerate(groups)
    for spelling in group.split()
}
_SETTING_OF = {spelling: key for key, group in SETTING_SYNONYMS.items() for spelling in group.split()}
_NEAR_MISS = 0.74  # difflib's ratio, which one wrong letter in four reaches
_NOT_TYPOS = ("status", "stats", "zone", "game", "forum", "options", "sections")  # though each is near a real key

current_file: ContextVar[str] = ContextVar("current_file", default="")  # for warnings to name


def plain_name(heading: str) -> str:
    """Drop the case, spaces and separators of a heading, and the # that `numpy.savetxt` puts before one."""
    return re.sub(r"[\s_#-]", "", heading).casefold()


def column_name(heading: str, wanted: Collection[str] = ()) -> str:
    """Return the column that a heading stands for, or else its plain form. A `wanted` name stands for itself."""
    plain = plain_name(heading)
    return plain if plain in wanted else _COLUMN_OF.get(plain, (plain, 0))[0]


def may_include_timeouts(heading: str) -> bool:
    """Whether it is `done`, which the old Gym API and Stable-Baselines3 also set when a time limit is reached."""
    return "done" in plain_name(heading)


def match_columns(
    headings: Sequence[str],
    required: Collection[str],
    optional: Collection[str] = (),
    if_exact: Collection[str] = (),
    place: str = "",
) -> dict[str, int]:
    """Return the position of each of these columns that is present.

    A heading that is nearly that of a `required` or `optional` column is refused as a typo. One near a column of
    `if_exact` is taken for something else.
    """
    wanted = (*required, *optional, *if_exact)
    names = [column_name(heading, wanted) for heading in headings]
    unknown = [name for name in names if name not in SYNONYMS and name not in wanted]
    positions = {}
    for name in wanted:
        found = sorted((_rank(headings[at]), at) for at in range(len(names)) if names[at] == name)
        if len(found) > 1 and found[0][0] == found[1][0]:
            raise ModelError(f"{place}two columns stand for {name!r}. Rename or remove one.")
        if found:
            positions[name] = found[0][1]
        elif name not in if_exact:
            missing = f"{place}the header has no column {name!r}."
            near = get_close_matches(name, [each for each in unknown if each not in _NOT_TYPOS], n=1, cutoff=_NEAR_MISS)
            if near:
                raise ModelError(f"{missing} Is {near[0]!r} meant for it? Rename that one.")
            if name in required:
                raise MissingColumnError(f"{missing} It needs {', '.join(required)}.", name)
    return positions


def _rank(heading: str) -> int:
    return _COLUMN_OF.get(plain_name(heading), ("", 0))[1]


def match_settings(keys: Iterable[str], known: Collection[str], place: str = "") -> dict[str, str]:
    """Map each known setting to the key that gives it. A near miss is refused, and any other key is left out."""
    by_plain = {plain_name(name): name for name in known}
    by_plain |= {spelling: name for spelling, name in _SETTING_OF.items() if name in known}
    matched: dict[str, str] = {}
    for key in keys:
        name = by_plain.get(plain_name(key))
        if name is None:
            refuse_near_miss(key, by_plain, place)
        elif matched.setdefault(name, key) != key:
            raise ModelError(f"{place}the keys {matched[name]!r} and {key!r} both give {name}. Remove one.")
    return matched


def refuse_near_miss(key: str, known: Mapping[str, str], place: str = "") -> None:
    """`known` maps plain spellings to names. A key such as n_states, with a known word among others, is no typo."""
    words = re.split(r"[\s_-]+", key.casefold())
    if key.startswith("_") or plain_name(key) in _NOT_TYPOS or any(word in known for word in words):
        return
    near = get_close_matches(plain_name(key)[:100], known, n=1, cutoff=_NEAR_MISS)
    if near and abs(len(near[0]) - len(plain_name(key))) <= 2:
        raise ModelError(
            f"{place}the key {key!r} is not known. Did you mean {known[near[0]]!r}? If it is a key of your own, start"
            " its name with an underscore."
        )


def warn_of_unused(what: str, names: Iterable[str], known: Iterable[str] = ()) -> None:
    """Name the columns or keys that were left out, and the `known` ones that they could be renamed to."""
    listed = [repr(name[:60]) for name in dict.fromkeys(names)]
    if not listed:
        return
    message = f"the {what} {listed[0]} was" if len(listed) == 1 else f"the {what}s {', '.join(listed)} were"
    hint = f" The {what}s that are read are {', '.join(known)}." if known else ""
    warn_about_file(f"{message} left out.{hint}", UnusedInputWarning)


def warn_about_file(message: str, category: type[Warning]) -> None:
    """Warn, with the name of the file that is being read in front."""
    file = current_file.get()
    warn(f"{file}: {message}" if file else message[0].upper() + message[1:], category)
