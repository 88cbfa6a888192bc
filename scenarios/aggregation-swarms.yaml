title: Animals gathering into groups, drawn to those that they sense around them
model: aggregation
parameters: {chi: 3}
domain: {rectangle: [30, 30], spacing: 0.3}
boundary: periodic
time: {end: 40}
output: {integrals: {animals: u}}
