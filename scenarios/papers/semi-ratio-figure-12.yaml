# The grid, step and start are the paper's.
title: Semi-ratio-dependent model, figure 12, a disc of predators
model: semi-ratio
parameters: {d2: 7, delta: 0.6}
domain: {rectangle: [199, 199], nodes: [200, 200]}
initial:
  N: 1
  P: where((x - 100)^2 + (y - 100)^2 < 100, 0.2, 0)
method: {space: fd}
time: {steps: 1000000, step: 0.01}
output: {times: [0, 1000]}
