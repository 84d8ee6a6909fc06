# The model that the log of transitions at env.path gives.
path: null       # any log; the data.* keys say how to read it
log: true
unseen: uniform  # a pair that was never tried leads to any state alike, or is left_out
encoding: null   # null detects UTF-8 and UTF-16, and otherwise takes cp1252
