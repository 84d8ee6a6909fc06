"""The one reader of logs, for tabular and deep agents alike.

    a source → one Arrow table → typed columns → roles → episodes → transitions, and the schema that they were read by

`reading.read_log` takes these steps. Nothing here is imported until a log is read, since Arrow is slow to import.
"""
