# exact: 5.57872665e-09  product form.
name: the share of time in which three queues are overfull
model:
  kind: ctmc
  state: {a: 0, b: 0, c: 0}
  transitions:
    - {rate: 1, then: {a: a + 1}}
    - {when: a > 0, rate: 3, then: {a: a - 1, b: b + 1}}
    - {when: b > 0, rate: 2, then: {b: b - 1, c: c + 1}}
    - {when: c > 0, rate: 2.5, then: {c: c - 1}}
query: {kind: steady_state, target: a + b + c >= 30}
