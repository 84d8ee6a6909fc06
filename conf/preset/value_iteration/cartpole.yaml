# @package _global_
# For a learned simulator. Random actions never reach the ends of the track, and the first plans do.
steps: 40000
simulator:
  rounds: 4
