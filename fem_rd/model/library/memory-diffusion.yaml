title: Memory-based diffusion of a consumer towards where its resource was
source: >-
  Y. Song, J. Shi, H. Wang, "Spatiotemporal dynamics of a diffusive consumer-resource model with explicit spatial
  memory", Studies in Applied Mathematics 148 (2022). The default values are fem-rd's own.
equations:
  u: d1*lap(u) + u*(1 - u/K) - b*u*v/(1 + u)
  v: d2*lap(v) - chi*div(v*grad(u(t - tau))) + b*u*v/(1 + u) - c*v
parameters: {K: 1, b: 3, c: 1, d1: 0.1, d2: 0.2, chi: 2.5, tau: 1}
