# exact: 1.20645944e-09  dynamic programming. A subcritical outbreak reaches half of 200 people.
name: a dying outbreak reaches half the town
model:
  kind: ctmc
  state: {healthy: 198, ill: 2}
  transitions:
    - {rate: 0.6 * healthy * ill / 200, then: {healthy: healthy - 1, ill: ill + 1}}
    - {rate: ill, then: {ill: ill - 1}}
query: {target: healthy <= 100}
