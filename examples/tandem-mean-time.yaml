# exact: 2.14748362e+09  linear solve. L'Ecuyer et al., example 2.
name: "two queues in a row: mean time to overflow"
model:
  kind: ctmc
  constants: {lam: 1, mu1: 4, mu2: 2, size: 30}
  state: {q1: 0, q2: 0}
  transitions:
    - {name: arrive, rate: lam, then: {q1: q1 + 1}}
    - {name: move, when: q1 > 0, rate: mu1, then: {q1: q1 - 1, q2: q2 + 1}}
    - {name: leave, when: q2 > 0, rate: mu2, then: {q2: q2 - 1}}
query: {kind: mean_time, target: q2 >= size}
