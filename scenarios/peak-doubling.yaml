title: Peaks double each time a growing line doubles its length
model: peak-doubling
parameters: {rho: 0.002}
domain: {interval: 1, nodes: 401, scale: exp(rho*t)}
initial:
  u: u_eq*(1 + 0.01*cos(pi*x))
  v: v_eq
time: {end: 1400, step: 0.05}
output: {every: 10}
