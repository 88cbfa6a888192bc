# The text that we have gives no parameter values, so these are fem-rd's own. Linear theory only:
# fem-rd analyse holling3-delay-chart --vary tau=0:5
title: Delayed Holling III model, stability in τ and k
model: holling3-delay
parameters: {alpha: 4, tau: 2}
