"""One reader and writer for each kind of file. Each reader gives a `Table`."""
