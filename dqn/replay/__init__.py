"""Experience replay: storage, n-step returns and the ways to sample, joined by `buffer.ReplayBuffer`."""
