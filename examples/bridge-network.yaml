# exact: 2.00002000e-10  the unreliability polynomial.
name: a bridge network of five links is cut
model:
  kind: static
  inputs:
    up: "[bernoulli(1 - 1e-5) for i in range(5)]"
  formulas:
    straight: up[0] and up[3] or up[1] and up[4]
    crossing: up[2] and (up[0] and up[4] or up[1] and up[3])
query: {target: not (straight or crossing)}
