# exact: 7.41291957e-11  the chi-squared tail. Every direction leads to the target.
name: a normal vector in 20 dimensions is long
model:
  kind: static
  inputs:
    x: "[normal(0, 1) for i in range(20)]"
query:
  target: sum(x[i]**2 for i in range(20)) >= 90
