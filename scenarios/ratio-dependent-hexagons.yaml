# fem-rd branch ratio-dependent-hexagons --vary S=0.96:1 --switch 1
# Hexagons leave the uniform state at the Turing point, S = 0.97834, run back to a fold near 0.970, and return
# stable. Between the two values both states are stable, and the past decides which one is seen.
title: Hexagons and hysteresis in the ratio-dependent model
model: ratio-dependent
parameters:
  S: 0.975
  k: 1.59793846309                # the critical wavenumber
  depth: where(S > 0.97, 0.1, 0)  # below the fold, start from the uniform state
define:
  hexagons: cos(k*x) + 2*cos(k*x/2)*cos(sqrt(3)*k*y/2)
domain:
  rectangle: [4*pi/k, 4*pi/(sqrt(3)*k)]   # the sides fit the lattice
  nodes: [57, 33]
  cells: quad
initial:
  N: N_eq*(1 - 2*depth*hexagons)
  P: P_eq*(1 - depth*hexagons)
time: {end: 2000, step: 0.25}
