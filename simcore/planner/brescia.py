"""The sample sizes of the Brescia draft (2004), which itself marks their proofs as doubtful."""

import math
from itertools import accumulate

from simcore.errors import InvalidDocument
from simcore.planner.answers import SampleSizeAnswer
from simcore.planner.job_fields import OWN_LEVELS
from simcore.planner.probability import log_of
from simcore.planner.requests import BresciaMultilevelRequest, BresciaOneLevelRequest
from simcore.planner.sample_size import sample_size
from simcore.spec.result import Notice

_UNPROVEN = Notice(
    code="unproven",
    message="These sizes come from an unfinished draft whose proofs are doubtful. They guarantee "
    "nothing: judge a run by its own interval.",
)
_ASSUMPTIONS = [
    "Each level is divided into finitely many cells, and every path to the target crosses each "
    "level in turn.",
    "Within a cell, the point of entry does not depend on the earlier path (the draft's assumption "
    "A). The draft spreads copies uniformly over the cell; a job starts them at the point itself.",
    "The probabilities given are known beforehand.",
    OWN_LEVELS,
]
_TWO_DEFINITIONS = (
    "The draft defines p_j,min in two ways. It is read here as in the proof and section 7: the "
    "least chance of entering a cell of level j."
)
_LOG_2 = math.log(2)


def one_level(request: BresciaOneLevelRequest) -> SampleSizeAnswer:
    """Theorem 1."""
    entry, target = log_of(request.entry_probability), log_of(request.target_probability)
    error = request.relative_error * request.target_ratio
    log_error = math.log(request.relative_error) + math.log(request.target_ratio)
    common = math.log(2 * _LOG_2 - log_of(request.risk)) - 2 * log_error
    if request.variant == "A":
        ratio = request.entry_ratio
        for_chains, for_copies = 9 / 2, math.log((error * ratio + 3) / 2) - math.log(ratio)
    else:
        for_chains, for_copies = 8, math.log((error + 4) / 4)
    products = [common + math.log(for_chains) - 2 * entry, common + for_copies - entry - 2 * target]
    # The number of cells is not given, so any share of the chains may reach the level.
    return sample_size(
        products, [0.0], guaranteed=False, assumptions=_ASSUMPTIONS, warnings=[_UNPROVEN]
    )


def multilevel(request: BresciaMultilevelRequest) -> SampleSizeAnswer:
    """Theorem 2. Theorem 4, for hybrid systems, has the same conditions."""
    entries = [log_of(p) for p in request.entry_probabilities]
    stages = [log_of(p) for p in request.stage_probabilities]
    if len(stages) != len(entries):
        detail = f"give one for each level: entry_probabilities has {len(entries)}"
        raise InvalidDocument.at("/stage_probabilities", detail)
    risk = log_of(request.risk)
    # Each stage must resolve the next entry probability, and the last the error.
    resolved = [*entries, log_of(request.absolute_error) - math.fsum(stages)]
    products = [
        (j + 1) * _LOG_2 + math.log((j + 1) * _LOG_2 - risk) - reach - 2 * resolved[j]
        for j, reach in enumerate(accumulate(entries, initial=0.0))
    ]
    warnings = [_UNPROVEN]
    if any(entry > stage for entry, stage in zip(entries, stages, strict=True)):
        message = "An entry probability exceeds its stage probability, which no model allows."
        warnings.append(Notice(code="inconsistent", message=message))
    assumptions = [_TWO_DEFINITIONS, *_ASSUMPTIONS]
    return sample_size(
        products, stages, guaranteed=False, assumptions=assumptions, warnings=warnings
    )
