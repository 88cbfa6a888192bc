# The grid, step and start are the paper's.
title: Semi-ratio-dependent model, figure 13, a smooth start
model: semi-ratio
parameters: {d2: 7, delta: 0.6}
domain: {rectangle: [199, 199], nodes: [200, 200]}
initial:
  N: N_eq - 2e-7*(x - 180)*(x - 720) - 6e-7*(y - 90)*(y - 210)
  P: P_eq - 3e-5*(x - 450) - 6e-5*(y - 135)
method: {space: fd}
time: {steps: 1000000, step: 0.01}
output: {times: [0, 1000]}
