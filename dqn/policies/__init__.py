"""The greedy policy, its file and its exports."""
