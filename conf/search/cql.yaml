# For agent=cql. It leaves gamma alone, since estimates under different discounts don't compare.
space:
  agent:
    lr: {low: 1.0e-4, high: 3.0e-3, log: true}
    rule_kwargs:
      alpha: {low: 0.003, high: 3.0, log: true}
    target:
      tau: {low: 0.002, high: 0.1, log: true}
