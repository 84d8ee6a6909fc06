"""Starting the job that a config describes."""
