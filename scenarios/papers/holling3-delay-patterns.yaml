# The text that we have gives no parameter values and no grid, so these are fem-rd's own. A slow prey opens a
# stationary band. Its fronts are about √D1 wide, so the grid is set in that unit, and implicit diffusion spares
# the tiny steps that explicit Euler would need on it.
title: Delayed Holling III model, a stationary pattern at a short delay
model: holling3-delay
parameters: {alpha: 8, D1: 0.003, tau: 0.05}
domain: {rectangle: [90*sqrt(D1), 90*sqrt(D1)], nodes: [151, 151]}
seed: 1
method: {space: fd, scheme: sbdf2}
time: {end: 300, step: 0.025}
output:
  times: [0]
  sample: 0.1
  probes: {centre: [45*sqrt(D1), 45*sqrt(D1)]}
