# exact: 6.62514730e+13  the sum of the mean times from each length to the next.
name: a slotted queue's mean time to overflow
model:
  kind: recurrence
  state: {q: 0}
  noise:
    arrives: bernoulli(0.3)
    served: bernoulli(0.5)
  step:
    q: max(q + arrives - served, 0)
query: {kind: mean_time, target: q >= 35}
