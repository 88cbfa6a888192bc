# Written by fem-rd, result format 2. Running this file repeats the run.
equations:
  m: 0.1*lap(m) + c - m
  c: lap(c)
domain:
  rectangle: [2, 1]
  spacing: 1
  regions:
    core: x < 1
  cells: triangle
compartments:
  m:
    boundary: left
  c:
    region: core
boundary:
  left:
    c:
      flux: m - c
initial:
  m: 4 + 4*y
  c: 2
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
