"""Tasks that have no preset, on which the defaults are measured. docs/benchmarks.md gives the method."""
