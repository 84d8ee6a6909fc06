# A finite model from the file at env.path.
path: null      # .csv, .tsv, .yaml, .json, .npz, .pomdp, .mdp, or a grid's .map
encoding: null  # null detects UTF-8 and UTF-16, and otherwise takes cp1252
