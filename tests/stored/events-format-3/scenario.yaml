# Written by fem-rd, result format 1. Running this file repeats the run.
equations:
  u: s*x*rate
parameters:
  s: 1
  rate:
    table: inputs/data-398b7ccfa4acf5dd.csv
domain:
  interval: 1
  nodes: 3
  cells: line
boundary: zero-flux
initial:
  u: 0
seed: 0
events:
  faster:
    every: 1.5
    set:
      s: 2*s
  cull:
    when: maximum(u) > 3
    set:
      u: u/2
method:
  space: fem
  scheme: sbdf2
  element: P1
  mass: lumped
  reaction: nodal
time:
  start: '2021-01-01'
  end: 2
  step: 0.1
  unit: day
output:
  times: [0]
  sample: 1
  arrival:
    u: 1.1
  report: false
