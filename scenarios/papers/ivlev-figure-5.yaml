# The figure shows only the starts, so one step is enough. The spacing is that of figure 6. This is the first of
# the paper's three starts; `fem-rd reproduce` runs all three.
title: Ivlev model, figure 5, a disc of predators
model: ivlev
parameters: {gamma: 6}
domain: {rectangle: [400, 400], spacing: 1}
initial:
  u: 1
  v: where((x - 200)^2 + (y - 200)^2 < 400, 0.2, 0)
method: {space: fd}
time: {steps: 1, step: 1/3}
output: {times: [0]}
