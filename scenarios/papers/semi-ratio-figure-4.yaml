# The grid and step are the paper's. The paper gives no size for the noise, so ±5e-4 is assumed.
title: Semi-ratio-dependent model, figure 4, δ = 0.535
model: semi-ratio
parameters: {d2: 7, delta: 0.535}
domain: {rectangle: [199, 199], nodes: [200, 200]}
initial:
  N: N_eq + uniform(-5e-4, 5e-4)
  P: P_eq + uniform(-5e-4, 5e-4)
seed: 1
method: {space: fd}
time: {steps: 200000, step: 0.01}
output: {times: [300, 1000]}
