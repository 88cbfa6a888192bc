# The paper leaves Dirichlet and Robin boundaries to later work. This is its figure 6b with a lethal edge, run for
# longer and at a larger step. For a leaky edge, write {flux: -0.1*u} and {flux: -0.1*v}.
title: Holling II model with a lethal edge
model: holling2
parameters: {delta: 0.3}
domain: {rectangle: [500, 500], spacing: 1}
boundary:
  all: {u: {value: 0}, v: {value: 0}}
initial:
  u: u_eq - 2e-7*(x - 0.1*y - 225)*(x - 0.1*y - 675)
  v: v_eq - 3e-5*(x - 450) - 1.2e-4*(y - 150)
method: {space: fd}
time: {end: 600, step: 1/24}
output: {times: [150]}
