# Expected SARSA: each value moves toward the reward plus the mean next value under exploration.
_target_: tabular.TDControl
rule: expected_sarsa
double: false
lr: 1.0        # a pair's n-th update has the step size lr / n^lr_decay
lr_decay: 0.6  # 0 keeps it constant
epsilon: {start: 1.0, end: 0.01, fraction: 0.5}  # the probability of a random action; a fraction is a share of `steps`
initial: 0.0   # every value at first; a high one is optimistic
compiled: true  # where the environment is a finite model
