# Walk along the edge of a cliff (Sutton and Barto's example 6.6).
id: CliffWalking-v1
