# exact: 5.45696821e-12  linear solve. The first queue is the bottleneck, where splitting on q2 goes wrong silently. L'Ecuyer et al., example 3.
name: two queues in a row, the first the slower
model:
  kind: ctmc
  constants: {lam: 1, mu1: 2, mu2: 4, size: 20}
  state: {q1: 0, q2: 0}
  transitions:
    - {name: arrive, rate: lam, then: {q1: q1 + 1}}
    - {name: move, when: q1 > 0, rate: mu1, then: {q1: q1 - 1, q2: q2 + 1}}
    - {name: leave, when: q2 > 0, rate: mu2, then: {q2: q2 - 1}}
query: {target: q2 >= size, avoid: q1 + q2 == 0}
