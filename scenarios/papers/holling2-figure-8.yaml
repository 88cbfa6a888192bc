# This has the text's μ = 0.8. The equilibrium in the caption of figure 7 belongs to 0.6, and `fem-rd reproduce`
# runs both. The side is assumed to be that of figure 6. Spacing and step are assumed; the step must be below 1/(4β).
title: Holling II model, figure 8, spirals at β = 50
model: holling2
parameters: {beta: 50}
domain: {rectangle: [500, 500], spacing: 1}
initial:
  u: u_eq - 2e-7*(x - 0.1*y - 225)*(x - 0.1*y - 675)
  v: v_eq - 3e-5*(x - 450) - 1.2e-4*(y - 150)
method: {space: fd}
time: {end: 500, step: 1/(4.2*beta)}
output: {times: [0]}
