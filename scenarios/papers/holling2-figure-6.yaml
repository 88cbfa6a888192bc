# The paper gives the step but no spacing, so 1 is assumed. This is panel b. At δ = 0.05, panel c, this start is
# negative in a corner; `fem-rd reproduce` runs it both as it is and as max(…, 0).
title: Holling II model, figure 6, spirals at δ = 0.3
model: holling2
parameters: {delta: 0.3}
domain: {rectangle: [500, 500], spacing: 1}
initial:
  u: u_eq - 2e-7*(x - 0.1*y - 225)*(x - 0.1*y - 675)
  v: v_eq - 3e-5*(x - 450) - 1.2e-4*(y - 150)
method: {space: fd}
time: {end: 150, step: 1/384}
output: {times: [0]}
