"""Steps a large race of jumps at the cost of what each jump changes (Gibson and Bruck 2000).

`race` finds the race in a chain's step. `cache` keeps the functions of the state up to date, with
long sums as trees. `schedule` writes the programs, and `stepper` is the loop that runs them.
"""
