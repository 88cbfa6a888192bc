# Written by fem-rd, result format 2. Running this file repeats the run.
equations:
  u: lap(u)
domain:
  interval: 2
  spacing: 0.5
  scale: 1 + t
  cells: line
boundary: zero-flux
initial:
  u: 1 + x
seed: 0
method:
  space: fem
  scheme: sbdf2
  element: P1
  mass: lumped
  reaction: nodal
time:
  end: 1
  step: 0.1
output:
  every: 0.5
  sample: 0.5
  report: false
