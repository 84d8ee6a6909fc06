"""The tests behind each finding. Each gives a sentence about what it found, or None. In doubt, it gives None."""

import math
from itertools import islice
from statistics import fmean

import numpy as np
from gymnasium.utils.env_checker import data_equivalence

from dqn.spaces.goals import has_goals
from tdlab.diagnosis.evidence import Evidence
from tdlab.diagnosis.samples import MANY_TESTS, ONE_TEST, Sample, margin, upward_trend
from tdlab.envs.episode_ends import SUCCESS
from tdlab.evaluation.episodes import Episode
from tdlab.runs.stored import stored_episodes

_LIKELY_BETTER = 2.0  # standard errors
_LEAST_EPISODES = 5  # in a sample that is tested
_LEAST_EVALUATIONS = 5  # in a trend
_TREND = 2.2  # standard deviations; five rising evaluations reach it, and noise does about once in 100
_UNLIKELY = 1e-3
_FEW_SUCCESSES = 0.25  # of the episodes
_LEAST_HIDING_STEPS = 8
_MANY_HORIZONS = 4.99  # of 1 / (1 − γ) steps each, in an episode


def is_solved(run: Evidence) -> bool:
    """Whether no policy can do much better, as far as can be known."""
    if run.regret:
        return run.regret.negligible
    if run.constant_reward is None or run.constant_reward <= 0:
        return False
    # The task is to last, as in CartPole, and the policy lasts about as long as an episode may.
    return run.final.mean >= 0.95 * run.evaluator.cap * run.constant_reward


def unbounded_values(run: Evidence) -> str | None:
    """A value looks beyond a time limit, so without a discount only a terminal state bounds it."""
    if (
        run.config.criterion == "average"
        or run.config.gamma != 1
        or any(episode.terminated for episode in run.episodes)
    ):
        return None
    if not any(episode.rewards[len(episode.rewards) // 2 :].any() for episode in run.episodes):
        return None  # the rewards come to an end, though the episodes don't
    lengths, in_training = {len(each.rewards) for each in run.episodes}, set(stored_episodes(run.folder, "length"))
    if len(lengths) == 1 and (len(in_training) > 1 or min(in_training, default=math.inf) < min(lengths)):
        return None  # a training episode ended by itself, and not at a time limit
    if any(episode.terminated for episode in run.random_episodes()):
        return None
    return (
        "At gamma=1 the values grow without bound: no episode was seen to terminate, and one that is cut short"
        " (truncated) is valued as if it went on for ever."
    )


def endless_task(run: Evidence) -> str | None:
    """Episodes that only ever get cut short, long after the discount has stopped looking."""
    gamma, length = run.config.gamma, min(len(episode.rewards) for episode in run.episodes)
    if run.config.criterion == "average" or gamma is None or gamma == 1 or length * (1 - gamma) < _MANY_HORIZONS:
        return None
    rewards = np.concatenate([episode.rewards[length // 2 :] for episode in run.episodes])
    if any(episode.terminated for episode in run.episodes) or (run.constant_reward is not None and not run.regret):
        return None
    if not rewards.any() or len(set(stored_episodes(run.folder, "length"))) > 1 or _may_terminate(run):
        return None
    return (
        f"No episode terminated, and each lasted {length:,} steps or more, but gamma={gamma:g} looks only about"
        f" {1 / (1 - gamma):,.0f} steps ahead. The best policy for that discount may earn far less in the long run."
    )


def flattened_rows(run: Evidence) -> str | None:
    from dqn.spaces.set_reading import rows_for_actions  # imports Numba, which a planner needn't wait for

    traits, env = run.config.agent.traits, run.evaluator.env
    if not traits.has_network or traits.reads_sets or run.envs.config.frame_stack > 1:
        return None
    name = rows_for_actions(env.observation_space, env.action_space)
    return name and (
        f"Each action seems to choose a row of {name}. This agent flattens the rows, so it learns each position by"
        " itself, and its policy can't act on more or fewer of them."
    )


def unreached_goals(run: Evidence) -> str | None:
    successes = [bool(episode.info.get(SUCCESS)) for episode in run.episodes]
    traits = run.config.agent.traits
    if traits.has_hindsight or not has_goals(run.evaluator.env) or fmean(successes) >= _FEW_SUCCESSES:
        return None
    if not any(SUCCESS in episode.info for episode in run.episodes) and run.constant_reward is None:
        return None
    return (
        f"The task has goals, and the policy reached its goal in {sum(successes):,} of {len(successes):,} episodes. An"
        " agent without hindsight learns of a goal only by reaching it."
    )


def _may_terminate(run: Evidence) -> bool:
    return any(episode.terminated for episode in islice(run.random_episodes(), 2))


def no_reward(run: Evidence) -> str | None:
    if run.constant_reward == 0 and not run.training_returns.any():
        if len(run.training_returns):
            return f"No reward was ever seen: all {len(run.training_returns):,} training episodes returned 0."
        if not run.regret and run.random and run.random.mean == run.random.std == 0:
            return "No reward was seen in evaluation or in random play, and no training episode ended."
    if _only_avoids_costs(run):
        return (
            f"No reward but costs was ever seen: none of the {len(run.training_returns):,} training episodes returned"
            " more than 0, which the policy gets by avoiding them. If 0 is the best return, the task is solved."
        )
    if _pays_until_the_time_limit(run) and len(run.training_returns):
        the_same = np.allclose(run.training_returns, run.final.mean, rtol=1e-6, atol=0)
        if the_same and _actions_change_the_state(run):
            return (
                f"No reward but the cost of a step was ever seen: all {len(run.training_returns):,} training episodes"
                f" ran into the time limit and returned {run.final.mean:.4g}."
            )
    return None


def no_better_than_random(run: Evidence) -> str | None:
    if run.regret and run.regret.of_random is not None:
        if run.regret.of_policy < 0.95 * run.regret.of_random:
            return None
        return (
            f"The final policy is no better than random play: its exact regret is {run.regret.of_policy:.4g}, and that"
            f" of random play is {run.regret.of_random:.4g}."
        )
    if _has_lost_a_sparse_reward(run):
        return (
            f"The final policy is no better than random play: it always returns {run.final.mean:.4g}, the least that"
            f" was seen, although training episodes returned up to {run.training_returns.max():.4g}."
        )
    final, random = run.final, run.random
    if random is None or min(final.episodes, random.episodes) < _LEAST_EPISODES:
        return None
    if final.mean - random.mean > margin(final, random, z=_LIKELY_BETTER):  # random play may be too noisy for proof
        return None
    largest_gain = final.mean - random.mean + margin(final, random, least_std=run.training_std)
    if largest_gain >= 0 and not _another_policy_shows_room_above(largest_gain, random, run):
        return None
    return (
        f"The final policy is no better than random play: it returns {final.mean:.4g}, and random play returns"
        f" {random.mean:.4g} over {random.episodes:,} episodes."
    )


def best_was_much_better(run: Evidence) -> str | None:
    step, best = max(run.evaluations, key=lambda point: (point[1], point[0]))
    # The last evaluation has the best one's seeds, and the final evaluation has more episodes. Both must be low.
    drop = best - max(run.evaluations[-1][1], run.final.mean)
    peak = Sample(best, 0.0, run.evaluator.periodic_episodes)
    if run.final.episodes < _LEAST_EPISODES or drop <= margin(peak, run.final) or not run.stages:
        return None
    # The best of many evaluations is also the luckiest, and one rare reward can lift a mean of a few episodes.
    luck = margin(peak, run.final, least_std=run.training_std) + np.ptp(run.training_returns) / peak.episodes
    start = min(run.stages[0].mean(), run.final.mean, *(mean for _, mean in run.evaluations))
    if drop <= max(luck, (best - start) / 4):
        return None
    return (
        f"The best policy was much better than the final one: it returned {best:.4g} at step {step:,}, and the final"
        f" one returns {run.final.mean:.4g}."
    )


def overestimation(run: Evidence) -> str | None:
    """Compares the value of an episode's first state with the discounted return that followed."""
    gamma, are_returns = run.config.gamma, run.config.agent.traits.values_are_returns
    if (
        run.config.criterion == "average"
        or gamma is None
        or run.actions is None
        or not are_returns
        or len(run.episodes) < _LEAST_EPISODES
    ):
        return None
    if gamma == 1 and not all(episode.terminated for episode in run.episodes):
        return None
    values = []
    for episode in run.episodes:
        legal = run.actions.legal(episode.first_mask)
        getattr(run.policy, "reset", lambda: None)()
        mask = {"mask": episode.first_mask} if run.config.agent.traits.reads_sets else {}
        values.append(np.nanmax(np.asarray(run.policy.q_values(episode.first_observation, **mask))[legal]))
    best_reward = max(0.0, *(float(episode.rewards.max()) for episode in run.episodes))
    returns = [_discounted(episode.rewards, gamma) + _tail(episode, gamma, best_reward) for episode in run.episodes]
    excess = Sample.of(np.subtract(values, returns))
    absolute_returns = [_discounted(abs(episode.rewards), gamma) for episode in run.episodes]
    size = max(abs(fmean(returns)), fmean(absolute_returns))
    if not excess.mean > size:
        return None
    noise = ONE_TEST * max(excess.std, run.training_std) / math.sqrt(excess.episodes)
    scale = max(size, run.training_std)
    if scale == 0 or excess.mean - noise <= scale:
        return None
    return (
        f"The Q-values far exceed the returns: at the start of an episode the policy expects {np.mean(values):.4g},"
        f" and its discounted return is at most {np.mean(returns):.4g}."
    )


def still_improving(run: Evidence) -> str | None:
    means = [mean for _, mean in run.evaluations]
    recent = means[-max(_LEAST_EVALUATIONS, len(means) // 2 + 1) :][-100:]
    earlier = [point for point in run.evaluations if point[0] <= 0.8 * run.config.steps]
    if len(recent) < _LEAST_EVALUATIONS or not earlier or upward_trend(recent) < _TREND:
        return None
    step, before = earlier[-1]
    now, episodes = means[-1], run.evaluator.periodic_episodes
    noise = margin(Sample(now, run.final.std, episodes), Sample(recent[0], run.final.std, episodes))
    best_before = max(mean for _, mean in earlier)
    if now - recent[0] <= noise or min(now, run.final.mean) - best_before < 0.1 * (now - min(means)):
        return None
    return (
        f"The policy was still improving at the end: its evaluation rose from {before:.4g} at step {step:,} to"
        f" {now:.4g}."
    )


def worse_than_the_log(run: Evidence) -> str | None:
    logged = Sample.of(run.logged_returns)
    if min(logged.episodes, run.final.episodes) < _LEAST_EPISODES:
        return None
    if logged.mean - run.final.mean <= margin(run.final, logged):
        return None
    return f"The final policy returns {run.final.mean:.4g}, and the log's own episodes returned {logged.mean:.4g}."


def misses_a_known_goal(run: Evidence) -> bool:
    """The goal is the exact optimum, or else the `reward_threshold` that the environment was registered with."""
    if run.regret and run.regret.of_random is not None:
        return run.regret.of_policy > 0.1 * run.regret.of_random
    threshold = getattr(run.evaluator.env.spec, "reward_threshold", None)
    if threshold is None or run.final.episodes < _LEAST_EPISODES:
        return False
    return bool(run.final.mean + ONE_TEST * run.final.std / math.sqrt(run.final.episodes) < threshold)


def _only_avoids_costs(run: Evidence) -> bool:
    """As in Deep Sea, where the way to the reward has small costs. A short episode can't hide such a way."""
    is_long = min(len(episode.rewards) for episode in run.episodes) >= _LEAST_HIDING_STEPS
    returns = run.training_returns
    return bool(run.constant_reward == 0 and is_long and not run.regret and returns.any() and returns.max() <= 0)


def _pays_until_the_time_limit(run: Evidence) -> bool:
    """Each step costs the same, as in MountainCar, and the final policy never ends an episode."""
    costs = run.constant_reward is not None and run.constant_reward < 0
    return costs and not any(episode.terminated or episode.capped for episode in run.episodes)


def _actions_change_the_state(run: Evidence) -> bool:
    """Where they don't, a constant reward means that every policy scores the same."""
    random = next(run.random_episodes(), None)
    return random is not None and not data_equivalence(random.last_observation, run.episodes[0].last_observation)


def _has_lost_a_sparse_reward(run: Evidence) -> bool:
    """Random play seldom finds such a reward either, so a comparison of means would need very many episodes."""
    if run.final.episodes < _LEAST_EPISODES or not (run.constant_reward == 0 or _pays_until_the_time_limit(run)):
        return False
    rounding, returns = 1e-6 * abs(run.final.mean), run.training_returns
    if not len(returns) or returns.min() < run.final.mean - rounding or returns.max() <= run.final.mean + rounding:
        return False
    if run.constant_reward != 0:
        return _actions_change_the_state(run)
    # The policy may still win the largest return too seldom for the evaluation to show it. Training must beat that.
    unseen_rate = -2 * math.log(_UNLIKELY) / run.final.episodes  # doubled, as the best stage is also the luckiest
    return bool(max(stage.mean() for stage in run.stages) > unseen_rate * returns.max())


def _another_policy_shows_room_above(gain: float, random: Sample, run: Evidence) -> bool:
    """Whether some policy is better than random play by much more than `gain`.

    A tie with random play is no failure where all policies score the same. In an MDP, if any policy differs from
    uniform random play, then a better one exists.
    """

    def clear_difference(other: Sample) -> float:
        difference = other.mean - random.mean
        noise = margin(other, random, least_std=run.training_std, z=MANY_TESTS)
        return difference if other.episodes >= _LEAST_EPISODES and abs(difference) > noise else 0.0

    # Of parallel episodes the short ones end first, and a capped one is shorter than in training. Either would bias.
    comparable = run.envs.count == 1 and not any(episode.capped for episode in run.episodes)
    if comparable and any(clear_difference(Sample.of(stage)) > 4 * gain for stage in run.stages):
        return True
    count = max(run.actions.count if run.actions else 0, 2)
    # If one of n actions is worse than their mean by d, the best is better by at least d / n.
    return any(abs(clear_difference(constant)) > count * gain for constant in run.constant_policies())


def _discounted(rewards: np.ndarray, gamma: float) -> float:
    return float(rewards @ gamma ** np.arange(len(rewards)))


def _tail(episode: Episode, gamma: float, best_reward: float) -> float:
    """A value looks beyond a time limit. This is the most that it could find there, at the best reward seen."""
    return 0.0 if episode.terminated else gamma ** len(episode.rewards) * best_reward / (1 - gamma)
