# output/ holds this paper's reproduction, interrupted at t = 0.5.
format: 1
figures:
  1:
    scenario:
      equations: {u: -rate*u}
      parameters: {rate: 1}
      domain: {interval: 1, spacing: 0.25}
      initial: {u: 2 + cos(pi*x)}
      time: {end: 1, step: 0.01}
      output: {times: [0], sample: 0.25}
    claims:
      - {claim: The final mean, printed: 0.73, computed: {quantity: field}}
