# exact: 1.84509423e-17  the normal tail, with the variance by recursion. The noise moves the position only through the speed.
name: a noisy oscillator swings far out
model:
  kind: recurrence
  state: {x: 0, v: 0}
  noise:
    kick: normal(0, 0.3)
  step: {x: x + 0.2 * v, v: 0.9 * v - 0.2 * x + kick}
query: {target: steps == 40 and x >= 7, horizon: 40}
