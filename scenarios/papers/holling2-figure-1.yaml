# The paper gives no length, time or grid in one dimension. These are assumed, with a step small enough that
# Euler's error does not feed the weak oscillation.
title: Holling II model, figure 1, a gentle gradient
model: holling2
parameters: {beta: 1}
domain: {interval: 4000, spacing: 1}
initial:
  u: u_eq
  v: v_eq + 1e-5*x - 1e-2
method: {space: fd}
time: {end: 2000, step: 0.01}
output:
  times: [500]
  sample: 0.5
  probes: {inside: [900]}
