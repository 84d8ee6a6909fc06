"""Learn tic-tac-toe by self-play with a table, and ask the exact solution whether anyone can still beat it."""

from pettingzoo.classic.tictactoe import tictactoe

import tabular

STEPS = 300_000


def main() -> None:
    game = tabular.Game.from_env(tictactoe.env())
    print(f"Under best play, the first player gets {game.solve().start_value:g}.")

    learner = tabular.TDControl(tabular.SelfPlay(tictactoe.env()), steps=STEPS)
    while learner.steps < STEPS:
        learner.advance(STEPS // 5)
        first, second = game.exploitability(learner.policy()).worst_returns
        print(f"After {learner.steps:,} moves, its worst result is {first:g} as first player and {second:g} as second.")


if __name__ == "__main__":
    main()
