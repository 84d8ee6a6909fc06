# For the deep agents with replay. A key that the command line sets is left out of the search.
space:
  gamma: [0.98, 0.99, 0.995]
  agent:
    lr: {low: 1.0e-4, high: 1.0e-2, log: true}
    n_step: {low: 1, high: 10, log: true}
    loss: [huber, squared]
    epsilon:
      end: {low: 0.01, high: 0.3, log: true}
    target:
      tau: {low: 0.002, high: 0.1, log: true}
    network:
      dueling: [false, true]
