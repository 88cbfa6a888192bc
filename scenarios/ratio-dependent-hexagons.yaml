# fem-rd branch ratio-dependent-hexagons --vary S=0.96:0.99 --switch 1 --step 0.05
# Hexagons leave the uniform state at the Turing point, S = 0.97834, run back to a fold near 0.970, and return
# stable. Between the two values both states are stable, and the past decides which one is seen.
title: Hexagons and hysteresis in the ratio-dependent model
model: ratio-dependent
parameters:
  S: 0.975
  k: 1.59793846309   # the critical wavenumber
define:
  depth: where(S > 0.97, 0.14 + 0.9*sqrt(abs(S - 0.97)), 0)   # roughly that of the pattern; below the fold, none
  hexagons: cos(k*x) + 2*cos(k*x/2)*cos(sqrt(3)*k*y/2)
domain:
  rectangle: [4*pi/k, 6*pi/(sqrt(3)*k)]   # the sides fit the lattice
  nodes: [41, 37]
  cells: quad
initial:
  N: N_eq*(1 - depth*hexagons)
  P: P_eq*(1 - depth*hexagons/6)
time: {end: 2000, step: 0.25}
