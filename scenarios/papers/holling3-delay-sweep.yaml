# One run of the sweep over τ, D1 and α. It is holling3-delay-patterns on a smaller square, of about two
# wavelengths, which follows D1 so that every run is resolved alike.
title: Delayed Holling III model, one run of the sweep
model: holling3-delay
parameters: {alpha: 8, D1: 0.003, tau: 0.05}
domain: {rectangle: [39*sqrt(D1), 39*sqrt(D1)], nodes: [66, 66]}
seed: 1
method: {space: fd, scheme: sbdf2}
time: {end: 300, step: 0.025}
output: {times: []}
