# Many independent learners at once, each on a k-armed testbed of its own. For env=testbed.
_target_: tabular.Bandit
runs: 2000
epsilon: 0.1  # the probability of a random arm
lr: null      # a constant step size; null takes sample averages
initial: 0.0  # every estimate at first; a high one is optimistic
ucb: 0.0      # the weight of the upper confidence bound
