# exact: 1e-03  a length. The Brescia draft's example 6.1: a uniform number begins 0.123.
name: a uniform number begins 0.123
model:
  kind: static
  inputs:
    u: uniform(0, 1)
query: {target: 0.123 <= u < 0.124}
method: {name: crude}
