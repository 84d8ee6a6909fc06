"""Small games with PettingZoo's AEC interface, and their exact values by a recursion that shares no code with tdlab."""

from functools import cache

import numpy as np
from gymnasium import spaces
from pettingzoo import AECEnv, ParallelEnv

TAKE, BUY, GAMBLE, DRAW = range(4)
TOKENS, PRICE = 6, 0.4


class Turns(AECEnv):
    metadata = {"render_modes": [], "name": "turns"}  # noqa: RUF012
    possible_agents = ("ann", "bo")

    def observation_space(self, agent):
        return self.seen

    def action_space(self, agent):
        return self.moves

    def reset(self, seed=None, options=None):
        if seed is not None or not hasattr(self, "rng"):  # a vector environment seeds only the first episode
            self.rng = np.random.default_rng(seed)
        self.agents = list(self.possible_agents)
        self.rewards, self._cumulative_rewards = dict.fromkeys(self.agents, 0), dict.fromkeys(self.agents, 0)
        self.terminations, self.truncations = dict.fromkeys(self.agents, False), dict.fromkeys(self.agents, False)
        self.infos, self.agent_selection = {name: {} for name in self.agents}, self.agents[0]
        self.deal()

    def step(self, action):
        if self.terminations[self.agent_selection]:
            self._was_dead_step(action)
            return
        mover = self.agent_selection
        other = self.possible_agents[1 - self.possible_agents.index(mover)]
        self.rewards[mover], self.rewards[other], again, over = self.move(action)
        self.terminations = dict.fromkeys(self.agents, over)
        self.agent_selection = mover if again else other


class Pile(Turns):
    """Whoever takes the last token wins 1. A player takes one, buys two for a price that the other gets, or takes one
    and moves again with the probability `luck`, for the same price. With three left, a player may end it in a draw.
    """

    moves = spaces.Discrete(4)
    seen = spaces.Dict(observation=spaces.Box(0, 1, (TOKENS + 1,), np.int8), action_mask=spaces.MultiBinary(4))

    def __init__(self, luck=0.5):
        self.luck = luck

    def deal(self):
        self.left = TOKENS

    def observe(self, agent):
        return view(self.left)

    def move(self, action):
        assert view(self.left)["action_mask"][action], "an illegal move"
        if action == DRAW:
            return 0, 0, False, True
        self.left -= 2 if action == BUY else 1
        gain = (self.left == 0) - PRICE * (action != TAKE)
        return gain, -gain, action == GAMBLE and self.rng.random() < self.luck, self.left == 0


def view(left):
    mask = [left > 0, left > 1, left > 0, left == 3]
    return {"observation": np.int8(np.arange(TOKENS + 1) == left), "action_mask": np.int8(mask)}


@cache
def exact_q(left, luck, gamma):
    """Of the player who moves, by legal action."""

    def value(tokens):
        return max(exact_q(tokens, luck, gamma).values()) if tokens else 0

    q = {TAKE: (left == 1) - gamma * value(left - 1)}
    q[GAMBLE] = (left == 1) - PRICE + gamma * (2 * luck - 1) * value(left - 1)
    if left > 1:
        q[BUY] = (left == 2) - PRICE - gamma * value(left - 2)
    return q | ({DRAW: 0} if left == 3 else {})


def largest_error(policy, luck, gamma):
    return max(
        abs(policy.q_values(view(left))[action] - value)
        for left in range(1, TOKENS + 1)
        for action, value in exact_q(left, luck, gamma).items()
    )


def always_takes_one(observation):
    return TAKE


def looks_at_the_game(env):
    return BUY if env.left == 2 else TAKE


class LatePile(Pile):
    """The other player gets its share of a reward only with the next move."""

    def deal(self):
        self.left, self.owed = TOKENS, {}

    def step(self, action):
        mover = self.agent_selection
        super().step(action)
        other, due = next(name for name in self.agents if name != mover), self.owed
        self.owed = {} if self.terminations[mover] else {other: self.rewards[other]}
        self.rewards = {name: paid + due.get(name, 0) - self.owed.get(name, 0) for name, paid in self.rewards.items()}


class WinnerOnly(Pile):
    def move(self, action):
        *_, again, over = super().move(action)
        return float(over), 0, again, over


class Crowd(Pile):
    possible_agents = ("ann", "bo", "cy")


class Unequal(Pile):
    def action_space(self, agent):
        return spaces.Discrete(4 + (agent == "bo"))


class HighCard(Turns):
    """Each sees only its own card. The first may raise, and the second then folds or calls."""

    moves, seen = spaces.Discrete(2), spaces.MultiDiscrete([3, 2])

    def deal(self):
        self.cards, self.raised = dict(zip(self.agents, self.rng.permutation(3), strict=False)), 0

    def observe(self, agent):
        return np.array([self.cards[agent], self.raised])

    def move(self, action):
        ahead = 1 if self.cards[self.agent_selection] == max(self.cards.values()) else -1
        if action and not self.raised:
            self.raised = 1
            return 0, 0, False, False
        gain = 2 * ahead if action else -1 if self.raised else ahead
        return gain, -gain, False, True


class Pennies(Turns):
    """Matching pennies, in turns, though the second doesn't see what the first did."""

    moves, seen = spaces.Discrete(2), spaces.Discrete(1)

    def deal(self):
        self.first = None

    def observe(self, agent):
        return 0

    def move(self, action):
        if self.first is None:
            self.first = action
            return 0, 0, False, False
        return (1, -1, False, True) if action == self.first else (-1, 1, False, True)


class TugOfWar(Turns):
    """The first wins at the right end and the second at the left one, and nothing shows whose turn it is."""

    moves, seen = spaces.Discrete(3), spaces.Discrete(5)

    def deal(self):
        self.place = 2

    def observe(self, agent):
        return self.place

    def move(self, action):
        self.place += action - 1
        gain = {0: -1, 4: 1}.get(self.place, 0) * (1 if self.agent_selection == "ann" else -1)
        return gain, -gain, False, bool(gain)


class Together(ParallelEnv):
    possible_agents = ("ann", "bo")


class PaysOnTheSide(Pile):
    def step(self, action):
        super().step(action)
        self._accumulate_rewards()
        self._clear_rewards()


class Unlisted(AECEnv):
    agents = ("ann", "bo")


class AlwaysAsText(Pile):
    """It takes no render_mode."""

    metadata = Pile.metadata | {"render_modes": ["ansi"]}
