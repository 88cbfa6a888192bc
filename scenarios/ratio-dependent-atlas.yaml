# The S–D1 plane of the ratio-dependent model, tiled with its patterns:
#   fem-rd sweep ratio-dependent-atlas --vary S=0.89:1.22:12 --vary D1=0.01:0.1:10
title: Patterns of the ratio-dependent model
model: ratio-dependent
domain:
  rectangle: [20, 20]
  spacing: 0.25
seed: 1
time: {end: 1000, step: 0.2}
