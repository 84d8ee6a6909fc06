kind: uniform
capacity: 100000  # transitions
