"""Gymnasium's spaces as plain descriptions that can be stored, and their values as arrays."""
