"""One reader for each kind of file. Each gives a `Source`, and none decides what a column is for."""
