# The paper's size of 200 by 200 is read as nodes, 0.25 apart; it could also mean a side of 200. The paper
# describes a start that falls along x and is even along y, with no formula. A straight fall from 1.5 to 0.5 times
# the equilibrium is assumed.
title: Ratio-dependent model, figure 9, a gradient at S = 0.6
model: ratio-dependent
parameters: {S: 0.6}
domain: {rectangle: [199*0.25, 199*0.25], nodes: [200, 200]}
initial:
  N: N_eq*(1.5 - x/49.75)
  P: P_eq*(1.5 - x/49.75)
method: {space: fd}
time: {steps: 400000, step: 0.01}
output: {times: [0, 10]}
