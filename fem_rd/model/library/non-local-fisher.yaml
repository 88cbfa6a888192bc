title: Fisher's equation with non-local competition
source: >-
  N. F. Britton, "Aggregation and the competitive exclusion principle", Journal of Theoretical Biology 136 (1989),
  with a top-hat kernel. The default values are fem-rd's own.
equations:
  u: D*lap(u) + r*u*(1 - convolve(u, tophat(R)))
parameters: {D: 0.003, r: 1, R: 1}
