space:
  gamma: [0.98, 0.99, 0.995]
  agent:
    lr: {low: 1.0e-4, high: 5.0e-3, log: true}
    q_lambda: {low: 0.3, high: 0.95}
    epochs: {low: 1, high: 6}
    epsilon:
      end: {low: 0.01, high: 0.4, log: true}
