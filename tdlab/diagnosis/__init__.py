"""Saying why a learner's run did not work. docs/reference/diagnosis.md describes each finding and its test."""
