# The paper's size of 200 by 200 is read as nodes, 0.25 apart; it could also mean a side of 200. The paper gives
# no size for the noise, so ±5e-4 is assumed. Nor does it give this run's length, which is taken from the other
# figures.
title: Ratio-dependent model, figure 6, S = 1.16
model: ratio-dependent
parameters: {S: 1.16}
domain: {rectangle: [199*0.25, 199*0.25], nodes: [200, 200]}
initial:
  N: N_eq + uniform(-5e-4, 5e-4)
  P: P_eq + uniform(-5e-4, 5e-4)
seed: 1
method: {space: fd}
time: {steps: 45000, step: 0.01}
output: {times: [0, 50]}
