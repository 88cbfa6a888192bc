# Written by fem-rd, result format 1. Running this file repeats the run.
equations:
  u: a
parameters:
  a:
    raster: inputs/data-499a274d782190f2.maps
domain:
  rectangle: [4, 3]
  nodes: [3, 2]
  cells: triangle
boundary: zero-flux
initial:
  u: 0
seed: 0
method:
  space: fem
  scheme: sbdf2
  element: P1
  mass: lumped
  reaction: nodal
time:
  end: 2
  step: 0.05
output:
  report: false
  every: 2
  sample: 1
