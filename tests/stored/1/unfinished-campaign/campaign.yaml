scenario: scenario.yaml
sweep:
  policy.name: [paper, buffered]
repeats: 2
