# exact: 1.37293660e-09  Wald's martingale, as both overshoots are exponential.
name: an insurer is ruined
model:
  kind: recurrence
  state: {capital: 60}
  noise:
    premiums: exponential(mean=1.5)
    claim: exponential(mean=1)
  step: {capital: capital + premiums - claim}
query: {target: capital < 0, avoid: capital > 80}
