title: Wave-pinning, by which a cell polarises
source: >-
  Y. Mori, A. Jilkine, L. Edelstein-Keshet, "Wave-pinning and cell polarity from a bistable reaction-diffusion
  system", Biophysical Journal 94 (2008); on a membrane and its cytosol as in D. Cusseddu,
  L. Edelstein-Keshet, J. A. Mackenzie, S. Portet, A. Madzvamuse, Journal of Theoretical Biology 481 (2019).
  The default values are the paper's of 2008.
equations:
  a: Da*lap(a) + activation
  b: Db*lap(b)
define:
  activation: (k0 + gamma*a^2/(K^2 + a^2))*b - delta*a
compartments:
  a: {boundary: all}
boundary:
  all: {b: {flux: -activation}}
parameters: {Da: 0.1, Db: 10, k0: 0.067, gamma: 1, K: 1, delta: 1}
