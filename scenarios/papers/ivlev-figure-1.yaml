# Linear theory only: fem-rd analyse ivlev-figure-1 --vary d1=0.001:0.1 --vary gamma=4:10
title: Ivlev model, figure 1, thresholds and dispersion
model: ivlev
parameters: {gamma: 6}
