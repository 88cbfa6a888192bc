# The grid and step are the paper's. The paper gives no size for the noise, so ±5e-4 is assumed.
title: Semi-ratio-dependent model, figure 10, d2 = 2 and δ = 0.15
model: semi-ratio
parameters: {d2: 2, delta: 0.15}
domain: {rectangle: [199, 199], nodes: [200, 200]}
initial:
  N: N_eq + uniform(-5e-4, 5e-4)
  P: P_eq + uniform(-5e-4, 5e-4)
seed: 1
method: {space: fd}
time: {steps: 200000, step: 0.01}
output:
  times: [50, 1500]
  sample: 0.5
  probes: {centre: [100, 100]}
