# Linear theory only: fem-rd analyse semi-ratio-figure-1 --vary d2=1:10 --vary delta=0.02:1
title: Semi-ratio-dependent model, figure 1, the d2–δ diagram
model: semi-ratio
parameters: {d2: 7, delta: 0.6}
