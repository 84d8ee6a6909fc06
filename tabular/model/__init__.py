"""The MDP, and the ways to build one."""
