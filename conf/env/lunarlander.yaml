# Land a spacecraft between two flags, with the box2d extra.
id: LunarLander-v3
