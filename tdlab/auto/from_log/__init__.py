"""agent=auto on a log: a few learners are tried, one is chosen on held-out episodes, and it is judged on others."""
