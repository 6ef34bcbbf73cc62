# exact: 2.47559243e+07  linear solve. L'Ecuyer et al., examples 1 and 8.
name: a database system's mean time to failure
model:
  kind: ctmc
  constants:
    n: [2, 2, 2, 2, 4, 4, 4, 4, 4, 4]
    lam: "[5e-5 if i < 2 else 2e-5 for i in range(10)]"
  state:
    down: "[0 for i in range(10)]"
  transitions:
    - role: failure
      each: i in range(10)
      rate: (n[i] - down[i]) * lam[i]
      then:
        down[i]: down[i] + 1
    - role: repair
      each: i in range(10)
      rate: down[i]
      then:
        down[i]: down[i] - 1
query: {kind: mean_time, target: max(down) >= 2}
