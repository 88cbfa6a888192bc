title: Standing waves that the consumers' spatial memory drives
model: memory-diffusion
parameters: {tau: 1}
domain: {interval: 8, spacing: 0.04}
initial: {u: 0.5 + 0.01*cos(3*pi*x/4), v: 0.25}
time: {end: 60}
output: {lines: {habitat: [0, 8]}}
