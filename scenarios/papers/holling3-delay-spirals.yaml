# One run of the second sweep. From noise on a small square the oscillation falls into step, and there are no waves
# for a delay to act on. So this square is wider, and its start is tilted, which winds the oscillation into a spiral.
title: Delayed Holling III model, waves inside the stationary band
model: holling3-delay
parameters: {alpha: 8, D1: 0.04, tau: 0.3}
domain: {rectangle: [84*sqrt(D1), 84*sqrt(D1)], nodes: [121, 121]}
initial:
  N: N_eq*(0.5 + x/(84*sqrt(D1)) + uniform(-0.01, 0.01))
  P: P_eq*(0.5 + y/(84*sqrt(D1)) + uniform(-0.01, 0.01))
seed: 1
method: {space: fd, scheme: sbdf2}
time: {end: 200, step: 0.025}
output: {times: []}
