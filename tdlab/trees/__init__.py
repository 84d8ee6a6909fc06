"""Decision trees on a table's features: scikit-learn grows them, and they are kept as plain arrays."""
