# fem-rd branch bratu-fold --vary c=0:4
# Two steady states meet at c = 3.5138 and vanish. Beyond that fold the temperature runs away.
title: The fold of Bratu's problem
equations:
  u: lap(u) + c*exp(u)
parameters: {c: 1}
domain: {interval: 1, spacing: 0.01}
boundary:
  all: {u: {value: 0}}
initial: {u: 0}
time: {end: 2, step: 0.001}
