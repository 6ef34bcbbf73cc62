# exact: 4.59988018e-12  the Poisson binomial distribution. It has 2**24 states, and no two units are alike.
name: too many of 24 unequal units fail
model:
  kind: ctmc
  state:
    down: "[0 for i in range(24)]"
  transitions:
    - {each: i in range(24), when: "down[i] == 0", rate: 0.0002 * (1 + i), then: {"down[i]": 1}}
query: {target: sum(down) >= 9, horizon: 5}
