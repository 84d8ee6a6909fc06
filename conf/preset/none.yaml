# @package _global_
# No tuned settings: the agent's own defaults.
