"""A hidden Markov model's four tasks on a million steps, beside hmmlearn's `scaling` implementation, on one core."""

from collections.abc import Callable, Iterator
from typing import Any

from benchmarks.bench import print_machine, print_table, take_turns, use_one_core

STEPS, SYMBOLS, ROUNDS, ITERATIONS = 10**6, 10, 3, 3


def rows(states: int) -> Iterator[tuple[object, ...]]:
    import numpy as np
    from hmmlearn.hmm import CategoricalHMM

    import tabular

    model = tabular.HMM.random(states, SYMBOLS, seed=states)
    seen = np.array(model.simulate(STEPS, seed=0)[1])[:, None]

    def peer() -> Any:
        settings = {"init_params": "", "implementation": "scaling", "n_iter": ITERATIONS, "tol": -np.inf}
        other = CategoricalHMM(states, n_features=SYMBOLS, **settings)
        other.startprob_, other.transmat_, other.emissionprob_ = model.start, model.transitions, model.emissions
        return other

    tasks: dict[str, tuple[Callable[[], Any], Callable[[], Any]]] = {
        "likelihood": (lambda: model.log_likelihood(seen), lambda: peer().score(seen)),
        "smoothing": (lambda: model.smooth(seen), lambda: peer().predict_proba(seen)),
        "Viterbi": (lambda: model.viterbi(seen).log_probability, lambda: peer().decode(seen)[0]),
        "Baum–Welch": (
            lambda: model.fit([seen], max_iterations=ITERATIONS, tol=-np.inf).model.transitions,
            lambda: peer().fit(seen).transmat_,
        ),
    }
    for name, (ours, theirs) in tasks.items():
        np.testing.assert_allclose(ours(), theirs(), rtol=1e-8, atol=1e-10)
        own, other = (each / ROUNDS for each in take_turns({"ours": ours, "theirs": theirs}, ROUNDS).values())
        yield states, name, f"{own:.3f}", f"{other:.3f}", f"{other / own:.1f}"


def main() -> None:
    use_one_core()
    print_machine("hmmlearn")
    print_table(
        ["states", "task", "tdlab, s", "hmmlearn, s", "× hmmlearn"], (row for n in (2, 8, 32) for row in rows(n))
    )


if __name__ == "__main__":
    main()
