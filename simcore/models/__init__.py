"""Each kind of model, lowered to one step function of (state, draws)."""
