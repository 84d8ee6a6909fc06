# Each transition is learned from once, in order.
kind: none
capacity: 10000  # transitions that may wait for the next burst
