"""Saying why a learner's run did not work. docs/diagnosis.md describes each finding and its test."""
