# Linear theory only: fem-rd analyse semi-ratio-figure-2 --set parameters.d2=7
title: Semi-ratio-dependent model, figure 2, dispersion
model: semi-ratio
parameters: {d2: 2, delta: 0.5}
