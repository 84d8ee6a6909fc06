# @package _global_
gamma: 0.995
agent:
  epsilon: {end: 0.1}
  network: {dueling: true}
