# Explicit Euler is unstable at both pairs of step and spacing that the paper prints, (1/3, 1/24) and (1, 1/3).
# This is the second pair with its numbers exchanged, which is stable. This is the first of the paper's three
# starts; `fem-rd reproduce` runs all three.
title: Ivlev model, figure 7, an invasion at γ = 8
model: ivlev
parameters: {gamma: 8}
domain: {rectangle: [400, 400], spacing: 1}
initial:
  u: 1
  v: where((x - 200)^2 + (y - 200)^2 < 400, 0.2, 0)
method: {space: fd}
time: {steps: 50000, step: 1/3}
output:
  times: [1000/3, 1500/3, 3000/3, 5000/3]
  sample: 4
  lines: {middle: [[0, 200], [400, 200]]}
