"""Models without choices: Markov chains, state machines and hidden Markov models."""
