# The paper gives no length, time or grid in one dimension, so those of figure 1 are assumed. The step must be
# below 1/300.
title: Holling II model, figure 4, a fast predator
model: holling2
parameters: {beta: 150}
domain: {interval: 4000, spacing: 1}
initial:
  u: u_eq
  v: v_eq + 0.02*sin(2*pi*(x - 1500)/100)
method: {space: fd}
time: {end: 2000, step: 1/384}
output:
  times: [500]
  sample: 0.5
  probes: {inside: [900]}
