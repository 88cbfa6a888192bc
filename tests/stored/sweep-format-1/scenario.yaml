# Written by fem-rd sweep. Each run is this scenario, with the values of its row.
equations:
  u: D*lap(u) - a*u
parameters:
  D: 1
  a:
    raster: inputs/259cf4a54c863a43.npy
domain:
  interval: 1
  spacing: 0.25
initial:
  u: 1 + x
time:
  end: 1
  step: 0.1
