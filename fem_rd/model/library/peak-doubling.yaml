title: Peak doubling on a growing domain
source: >-
  E. J. Crampin, E. A. Gaffney and P. K. Maini, "Reaction and diffusion on growing domains: scenarios for robust
  pattern formation", Bulletin of Mathematical Biology 61 (1999). These are Schnakenberg's kinetics with a slow
  activator u, for a domain with `scale: exp(rho*t)`. The default values are fem-rd's own.
equations:
  u: d*lap(u) + a - u + u^2*v
  v: lap(v) + b - u^2*v
parameters: {a: 0.1, b: 0.9, d: 0.01}
