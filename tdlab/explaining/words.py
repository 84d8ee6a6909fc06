"""An explanation in sentences and tables, for the screen and the page alike."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from tdlab.data.figures import figure
from tdlab.explaining.explanation import MUCH_LESS

Found = Mapping[str, Any]


class Section(NamedTuple):
    title: str
    notes: list[str]
    rows: list[list[str]]  # the first is the header


def _span(ends: list[float]) -> str:
    return f"{figure(ends[0])} to {figure(ends[1])}"


def summary(found: Found) -> list[str]:
    tree, reference = found["tree"], found["reference"]
    clear = [name for name, ends in found["importance_intervals"].items() if ends[0] > 0][:3]
    earns = "is estimated to earn" if found["estimated"] else "earns"
    sentences = [
        f"The policy {earns} {figure(found['return'])}, where {reference['name']} earns {figure(reference['return'])}."
    ]
    sentences.append(f"It relies most on {', then '.join(clear)}." if clear else "No feature clearly matters to it.")
    sentences += ["The log doesn't support these estimates, so they may be far off."] * (not found["supported"])
    if tree is None:
        return [*sentences, "It has no tree, since it reads a set of rows."]
    size = f"A tree of {tree['leaves']} {'leaf' if tree['leaves'] == 1 else 'leaves'}"
    if not tree["supported"]:
        return [*sentences, f"{size} was found, but the log can't tell what it earns, so take it as a sketch."]
    size += f" {earns} {figure(tree['return'])}"
    if tree["kept"] is None:
        unclear = f"The policy has no clear lead over {reference['name']} for it to keep."
        return [*sentences, f"{size} (95% interval {_span(tree['interval'])}). {unclear}"]
    sentences.append(f"{size}, and so keeps {tree['kept']:.0%} of the policy's lead.")
    if tree["kept"] < MUCH_LESS:
        is_sure = tree["beside_policy"]["verdict"] == "worse"
        sentences.append(
            f"That {'is' if is_sure else 'may be'} much less than the policy, so take the tree as a sketch, and not as"
            " its replacement. More leaves may help."
        )
    return sentences


def importance(found: Found) -> Section:
    rows = [["feature", "return lost", "95% interval", ""]]
    for name, lost in found["importance"].items():
        low, high = ends = found["importance_intervals"][name]
        rows.append(
            [name, figure(lost), _span(ends), "" if low > 0 else "better without" if high < 0 else "no clear effect"]
        )
    how = "estimated to be lost" if found["estimated"] else "lost"
    note = f"This is the return that is {how} when the policy gets, at each step, the feature's value in another state."
    return Section("Which features matter", [note], rows)


def returns(found: Found) -> Section:
    sides = {"policy": found, "tree": found["tree"], found["reference"]["name"]: found["reference"]}
    rows = [[name, figure(each["return"]), _span(each["interval"])] for name, each in sides.items() if each]
    method = f"They are the means of the same {found['samples']:,} episodes."
    notes = ["They are estimated from the log, with the run's discount." if found["estimated"] else method]
    notes += [f"With no time limit, an episode was cut short after {found['cap']:,} steps."] if found["cap"] else []
    notes += [f"They are sums of rewards. The policy earns {figure(found['gain'])} a step."] if "gain" in found else []
    notes += found["warnings"] + [f"Of the tree: {each}" for each in (found["tree"] or {}).get("warnings", ())]
    return Section("Returns", notes, [["", "return", "95% interval"], *rows])


def tree(found: Found) -> Section:
    states = "the log's rows" if found["estimated"] else "the states that the policy visits"
    share = found["tree"]["agreement"]
    note = f"It takes the policy's action in {share:.0%} of {states}. Each leaf has its share of those."
    return Section("The policy as a tree", [note], [])


def baseline(found: Found) -> Section:
    own = found["baseline"]
    gap = f"{figure(abs(own['difference']))} {'more' if own['difference'] >= 0 else 'less'}"
    ends = own["interval"] if own["difference"] >= 0 else [-each for each in own["interval"][::-1]]
    notes = [f"The baseline earns {figure(own['return'])}, and the policy {gap} (95% interval {_span(ends)})."]
    if own["disagreement"] is None:
        notes.append("Where they disagree is found only if both see the same flat observation, and these don't.")
    else:
        notes.append(f"They disagree in {own['disagreement']:.0%} of the decisions.")
    header = ["states", "disagree", "policy", "baseline", "worth", "95% interval", "where"]
    rows = [
        [
            f"{each['share']:.0%}",
            f"{each['disagreement']:.0%}",
            each["policy"],
            each["baseline"],
            figure(each["worth"]["difference"]),
            _span(each["worth"]["interval"]),
            each["where"],
        ]
        for each in own["regions"]
    ]
    if rows:
        notes.append("A row has their usual actions where they disagree, and what is lost if the baseline acts there.")
    return Section(f"Beside the baseline {own['name']}", notes, [header, *rows] if rows else [])
