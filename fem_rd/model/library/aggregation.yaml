title: Aggregation by non-local attraction
source: >-
  A. Mogilner, L. Edelstein-Keshet, "A non-local model for a swarm", Journal of Mathematical Biology 38 (1999); with
  attraction up the gradient of a Gaussian mean, which ceases at the density K. The default values are fem-rd's own.
equations:
  u: D*lap(u) - chi*div(u*(1 - u/K)*grad(convolve(u, gaussian(R))))
parameters: {chi: 3, D: 1, R: 1, K: 4}
equilibrium: {u: 1}
