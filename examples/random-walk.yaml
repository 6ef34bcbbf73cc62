# exact: 1e-03  optional stopping, 1 / (top + 1). Lagnoux's example 3.1, whose stage costs 1 / p - 1.
name: a fair random walk gets far from home
model:
  kind: recurrence
  constants: {top: 999}
  state: {x: 0}
  noise: {up: bernoulli(0.5)}
  step: {x: x + 2 * up - 1}
query: {target: x >= top, avoid: x < 0}
