# Linear theory only: fem-rd analyse ratio-dependent-figure-2 --set parameters.D1=0.15
title: Ratio-dependent model, figure 2, dispersion at S = 1.2
model: ratio-dependent
parameters: {S: 1.2}
