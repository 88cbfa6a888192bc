# Explicit Euler is unstable at both pairs of step and spacing that the paper prints, (1/3, 1/24) and (1, 1/3).
# This is the second pair with its numbers exchanged, which is stable. The paper does not say which point it
# follows, so the centre is assumed. For the second half of the figure, set parameters.gamma=8.
title: Ivlev model, figure 4, one point through time
model: ivlev
parameters: {gamma: 6}
domain: {rectangle: [400, 400], spacing: 1}
initial:
  u: u_eq + uniform(-5e-4, 5e-4)
  v: v_eq + uniform(-5e-4, 5e-4)
seed: 1
method: {space: fd}
time: {steps: 50000, step: 1/3}
output:
  times: [0, 10000/3, 20000/3]
  sample: 1
  probes: {centre: [200, 200]}
