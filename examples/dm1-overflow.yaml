# exact: 4.20309703e-14  linear solve at the arrivals. Cerou and Guyader's queue, whose length is not Markov.
name: a queue with regular arrivals overflows
model:
  kind: recurrence
  constants: {mu: 2, size: 20}
  state: {q: 1, to_arrival: 1}
  noise:
    service: exponential(rate=mu)
  step:
    q: q - 1 if service < to_arrival else q + 1
    to_arrival: to_arrival - service if service < to_arrival else 1
  duration: min(service, to_arrival)
query: {target: q >= size, avoid: q == 0}
