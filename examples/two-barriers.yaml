# exact: 8.40446026e-09  the reflection principle, for two independent motions.
name: one of two motions passes its barrier
model:
  kind: sde
  state: {x: 0, y: 0}
  drift: {y: 0.5}
  diffusion: {x: 2, y: 0.6}
  dt: 0.02
query: {target: x >= 12 or y <= -3, horizon: 1}
