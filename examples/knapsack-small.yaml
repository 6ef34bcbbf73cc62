# exact: 5  by listing them. Lagnoux's application 3.1: the subsets of 1, 2, 3, 4 that weigh at most 3.
name: counting the ways to pack four items
model:
  kind: static
  constants: {a: [1, 2, 3, 4], b: 3}
  inputs:
    x: "[integers(0, 1) for i in range(len(a))]"
query:
  kind: count
  target: sum(a[i] * x[i] for i in range(len(a))) <= b
