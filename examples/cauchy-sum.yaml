# exact: 3.81971863e-08  a sum of Cauchy variables is one. Any of the twelve can do it alone.
name: a sum of twelve heavy-tailed variables is huge
model:
  kind: static
  inputs:
    u: "[uniform(-0.5, 0.5) for i in range(12)]"
query:
  target: sum(tan(pi * u[i]) for i in range(12)) > 1e8
