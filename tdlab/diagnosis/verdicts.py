"""The findings that come from the final policy's assessment: its verdict, and a drop from training to test."""

import math
from collections.abc import Mapping
from typing import Any

from tdlab.config.overrides import as_argument
from tdlab.config.schema import Config
from tdlab.diagnosis.findings import Finding
from tdlab.diagnosis.samples import Sample, margin
from tdlab.heuristics.heuristic import is_from_python

_MUCH = 0.1  # of a return's size
_LEAST_EPISODES = 2


def diagnose_assessment(result: Mapping[str, Any], config: Config) -> list[Finding]:
    """`result` has the entries of result.json, and `config` the steps that were really taken."""
    found, findings = result["baseline"], []
    if found and found["verdict"] == "worse":
        problem = f"The policy is worse than the baseline, by {-found['difference']:.4g} in an episode."
        findings.append(Finding("worse_than_baseline", problem, _to_improve(config, found)))
    elif found and found["verdict"] == "undecided" and result.get("exploitability") != 0:  # else nothing plays better
        findings.append(_undecided(config, found))
    drop = _drop_from_training(result)
    if drop:
        advice = (
            "Train on more varied conditions, and leave out of the observation whatever only identifies an episode,"
            " such as a date. Choose settings on an eval_env that training never sees, and never on test_env."
        )
        findings.append(Finding("better_where_it_trained", drop, advice))
    return findings


def _undecided(config: Config, found: Mapping[str, Any]) -> Finding:
    (low, high), improve = found["interval"], _to_improve(config, found)
    if found["ended_by"] == "tie":
        problem = "The policy and the baseline had the same return in every episode."
        return Finding("undecided_against_baseline", problem, f"The baseline may be optimal. If it is not: {improve}")
    problem = (
        f"{found['episodes']:,} episodes don't tell the policy from the baseline: it may be up to {-low:.3g} worse, or"
        f" {high:.3g} better."
    )
    more = f"compare.episodes={4 * config.compare.episodes}"
    if found["ended_by"] == "seconds":
        more = f"compare.seconds={max(60, math.ceil(4 * (config.compare.seconds or 0)))}"
    advice = f"If that much matters, play for longer, with {more} or tdlab compare."
    if not found["paired"]:
        advice += " The same seed gave another episode, so the two met other luck: draw it all from self.np_random."
    return Finding("undecided_against_baseline", problem, f"{advice} For a better policy: {improve}")


def _to_improve(config: Config, found: Mapping[str, Any]) -> str:
    traits, length, ideas = config.agent.traits, found["measures"]["baseline"]["length"], []
    if not traits.needs_model and not traits.is_offline and config.guide is None and not config.env.self_play:
        named = "" if is_from_python(config.baseline) else as_argument(config.baseline).strip("'")
        ideas.append(f"let the baseline guide training (guide={named or 'the same function'})")
    if not traits.needs_model:
        ideas.append(f"train for longer (steps={4 * config.steps})")
    if traits.has_network and not traits.is_offline and config.agent.keys.get("exploration_repeat", 1) > 1:
        ideas.append("explore less (agent.exploration_repeat=1 agent.epsilon.end=0.02)")
    is_discounted = config.criterion != "average" and config.gamma is not None and config.gamma < 1
    if is_discounted and config.gamma is not None and length * (1 - config.gamma) > (0 if traits.needs_model else 1):
        ideas.append(f"look further ahead (gamma={1 - (1 - config.gamma) / 4:.6g}), as the score is not discounted")
    if traits.needs_model:
        ideas.append("check that the plan converged, on a model or grid that is true to where it is tested")
    listed = f"{', '.join(ideas[:-1])}, or {ideas[-1]}" if len(ideas) > 1 else ideas[0]
    return f"{listed[0].upper()}{listed[1:]}. Check that the observation holds all that the baseline goes by."


def _drop_from_training(result: Mapping[str, Any]) -> str | None:
    """With a baseline, a test that is harder for everyone is no finding, and a lead that is lost there is one."""
    trained = result.get("training_env")
    if not trained:
        return None
    before, after = (
        Sample(*(each[f"eval_{key}"] for key in ("return", "std", "episodes"))) for each in (trained, result)
    )
    is_exact = trained["eval_deterministic"] and result["eval_deterministic"]
    if min(before.episodes, after.episodes) < _LEAST_EPISODES and not is_exact:
        return None
    drop, size = before.mean - after.mean, max(abs(before.mean), abs(after.mean))
    is_much = drop > max(margin(before, after), min(_MUCH * size, max(before.std, after.std) or math.inf))
    words = (
        f"The policy is much better where it trained than where it was tested: it returns {before.mean:.4g} in the"
        f" training environment, and {after.mean:.4g} in {result['tested_on']}."
    )
    leads = trained.get("baseline"), result["baseline"]
    if not all(leads):
        return f"{words} A baseline would show whether that one is merely harder." if is_much else None
    first, second = (each["difference"] for each in leads)
    noise = math.hypot(first - leads[0]["interval"][0], leads[1]["interval"][1] - second)
    has_lost_its_lead = leads[0]["verdict"] == "better" and second < first / 2
    if first - second > noise and (has_lost_its_lead or (is_much and first - second > drop / 2)):
        return f"{words} Its lead over the baseline falls from {first:+.4g} to {second:+.4g}."
    return None
