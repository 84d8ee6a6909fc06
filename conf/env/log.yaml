# The model that the log of transitions at env.path gives.
path: null       # .csv or .tsv with state, action, next_state and reward, and perhaps done and count
log: true
unseen: uniform  # a pair that was never tried leads to any state alike, or is left_out
encoding: null   # null detects UTF-8 and UTF-16, and otherwise takes cp1252
