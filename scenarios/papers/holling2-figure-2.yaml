# The paper gives no length, time or grid in one dimension. These are assumed, with a step small enough that
# Euler's error does not feed the weak oscillation.
title: Holling II model, figure 2, a steeper gradient
model: holling2
parameters: {beta: 1}
domain: {interval: 4000, spacing: 1}
initial:
  u: u_eq
  v: v_eq + 2e-5*x - 4e-2
method: {space: fd}
time: {end: 16000, step: 0.01}
output:
  times: [2000]
  sample: 0.5
  probes: {inside: [1900], end: [100]}
