title: A brief signal polarises a cell, as a wave on its membrane stalls
model: wave-pinning
domain: {disc: 5, spacing: 0.15}
initial:
  a: 0.2 + 1.5*exp(-((x - 5)^2 + y^2)/8)
  b: 1.85
time: {end: 300}
output: {integrals: {active: a, inactive: b}}
