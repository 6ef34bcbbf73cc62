# exact: 2e-04  counting. The Brescia draft's example 6.2: a uniform number begins 0.1234 or 0.9876.
name: a uniform number matches four digits
model:
  kind: recurrence
  state: {matched: 0, up: 1, down: 1}
  noise:
    digit: integers(0, 9)
  step:
    matched: matched + 1
    up: up and digit == matched + 1
    down: down and digit == 9 - matched
query: {target: matched == 4 and (up or down), avoid: not (up or down)}
method: {name: fixed_splitting, importance: matched, levels: [2], factors: 39}
