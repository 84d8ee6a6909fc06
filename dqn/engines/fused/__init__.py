"""The fused engine: a burst of updates of a small network in one call of Numba kernels.

Matrices here have one row a feature and one column a sample. Forward products then need no transpose, and
everything elementwise vectorizes along the batch, however narrow the layer. Only a recurrent core and a set's rows have
one row a sample. A part that a network or a rule lacks is None, and is then not compiled.
"""
