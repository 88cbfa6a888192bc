# Explicit Euler is unstable at both pairs of step and spacing that the paper prints, (1/3, 1/24) and (1, 1/3).
# This is the second pair with its numbers exchanged, which is stable.
title: Ivlev model, figure 2, from noise at γ = 6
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
