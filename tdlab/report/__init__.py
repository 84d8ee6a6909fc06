"""Comparing runs: groups of seeds, their statistics, and the pages that show them."""
