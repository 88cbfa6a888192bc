# Linear theory only: fem-rd analyse ratio-dependent-figure-1 --vary D1=0.002:0.2 --vary S=0.8:1.24
title: Ratio-dependent model, figure 1, the S–D1 diagram
model: ratio-dependent
parameters: {S: 1.1}
