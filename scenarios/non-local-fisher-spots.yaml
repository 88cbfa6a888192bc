title: One species that spaces itself out by competing over a distance
model: non-local-fisher
parameters: {D: 0.003}
domain: {rectangle: [7.2, 7.2], spacing: 0.06}
boundary: periodic
time: {end: 250}
