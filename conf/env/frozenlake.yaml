# Cross a slippery 4x4 lake with holes.
id: FrozenLake-v1
