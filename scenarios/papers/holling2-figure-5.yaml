# The paper gives no spacing or step for this figure, so 1 and 1/24 are assumed.
title: Holling II model, figure 5, spirals that break up
model: holling2
parameters: {delta: 0.4}
domain: {rectangle: [700, 700], spacing: 1}
initial:
  u: u_eq - 2e-7*(x - 0.1*y - 225)*(x - 0.1*y - 675)
  v: v_eq - 3e-5*(x - 450) - 1.2e-4*(y - 150)
method: {space: fd}
time: {end: 3000, step: 1/24}
output: {times: [300, 1000]}
