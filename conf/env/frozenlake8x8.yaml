# Cross a slippery 8x8 lake with holes.
id: FrozenLake8x8-v1
