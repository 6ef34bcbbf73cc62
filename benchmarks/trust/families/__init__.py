"""The families of models, by name.

Sizes straddle the pilot's limits: 8 and 32 routes, 600 draws in a path, 400, 2,000, 50,000 and a
million states, two continuous numbers in a table, 4,096 and 20,000 steps in a path, and 500 in a
cycle. The mildest probabilities lie about the 3% above which nothing is learned.
"""

from benchmarks.trust.cases import Family
from benchmarks.trust.families import (
    chains,
    diffusions,
    large_chains,
    large_fields,
    large_static,
    protocols,
    recurrences,
    static,
    uncertain,
)

FAMILIES = {
    "margins": Family(static.margins),
    "weakest-link": Family(static.weakest_link),
    "catastrophe": Family(static.catastrophe),
    "time-series": Family(recurrences.time_series),
    "heavy-sums": Family(recurrences.heavy_sums),
    "yearly-loss": Family(recurrences.yearly_loss),
    "ruin": Family(recurrences.ruin),
    "periodic": Family(recurrences.periodic),
    "outages": Family(recurrences.outages),
    "buffer": Family(chains.buffer),
    "tandem": Family(chains.tandem),
    "repairable": Family(chains.repairable),
    "late-instant": Family(chains.late_instant),
    "many-servers": Family(chains.many_servers),
    "slow-modes": Family(chains.slow_modes),
    "retransmission": Family(protocols.retransmission),
    "routes": Family(diffusions.routes),
    "expiry": Family(diffusions.expiry),
    "free-step": Family(diffusions.free_step),
    "wells": Family(diffusions.wells),
    "uncertain-start": Family(uncertain.uncertain_start),
    "many-inputs": Family(large_static.many_inputs),
    "fields": Family(large_fields.fields),
    "networks": Family(large_chains.networks),
    "fleets": Family(large_chains.fleets),
    "coarse-step": Family(diffusions.coarse_step, provokes=True),
    "spellings": Family(protocols.spellings, provokes=True),
}
