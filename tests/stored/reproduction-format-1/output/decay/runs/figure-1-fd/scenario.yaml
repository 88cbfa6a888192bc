# Resolved by fem-rd, result format 1. Running this file repeats the run.
equations:
  u: -rate*u
parameters:
  rate: 1
domain:
  interval: 1
  spacing: 0.25
  cells: line
boundary: zero-flux
initial:
  u: 2 + cos(pi*x)
seed: 0
method:
  space: fd
  scheme: euler
  element: P1
  mass: lumped
  reaction: nodal
time:
  end: 1
  step: 0.01
output:
  times: [0]
  sample: 0.25
  report: false
