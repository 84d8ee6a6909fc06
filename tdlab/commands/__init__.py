"""What can be done with a run: eval, play and export. None runs code that the run names, without --trust."""
