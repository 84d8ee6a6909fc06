# @package _global_
# The defaults need no change here.
