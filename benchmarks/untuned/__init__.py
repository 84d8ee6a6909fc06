"""Tasks that have no preset, on which the defaults are measured. docs/untuned.md gives the method."""
