"""Parts of a document that are each valid but cannot work together."""

from collections.abc import Iterator

from simcore import limits
from simcore.errors import Mistake
from simcore.protocols import MEASURES, METHODS, QUERIES, Capability, Entry
from simcore.spec.job import Spec
from simcore.spec.method import Method, either


def bad_pairings(spec: Spec) -> Iterator[Mistake]:
    """Yields a mistake for each, which names a pairing that would work."""
    yield from _property_or_target(spec)
    yield from _unmet_needs(spec)
    yield from _query_fields(spec)
    yield from _method_fields(spec)
    yield from _factors_and_levels(spec.method)


def _unmet_needs(spec: Spec) -> Iterator[Mistake]:
    """Holds what the query, the method and each measure need against what the model can do."""
    model, method = spec.model, spec.method
    estimator = METHODS[method.candidates()[0]]

    def unmet(entry: Entry, pointer: str, advice: str) -> Iterator[Mistake]:
        if entry.needs and not entry.fits(model):
            detail = f"{entry.name} needs {entry.needs.value}, which a {model.kind} model is not"
            yield Mistake(pointer, f"{detail}; {advice}")

    queries = [f"a {name}" for name in QUERIES if QUERIES[name].fits(model)]
    methods = [name for name in METHODS if METHODS[name].fits(model)]
    schemes = [name for name, each in MEASURES.items() if each.is_scheme and each.fits(model)]
    yield from unmet(QUERIES[spec.query.kind], "/query/kind", f"ask for {either(queries)}")
    yield from unmet(estimator, "/method", f"use {either(methods)}")
    for measure in method.measures() if estimator.fits(model) else ():
        if measure.is_scheme:
            yield from unmet(measure, "/method", f"use the scheme {either(schemes)}")
        else:
            yield from unmet(measure, f"/method/guide/{measure.name}", "leave it out")


def _property_or_target(spec: Spec) -> Iterator[Mistake]:
    query, is_imported = spec.query, Capability.PROPERTIES in spec.model.capabilities
    if query.property is None:
        if query.target is None and is_imported:
            yield Mistake("/query/property", "'property' is required, or else a 'target'")
        elif query.target is None:
            yield Mistake("/query/target", "'target' is required")
    elif not is_imported:
        detail = f"'property' belongs to prism and jani models; give a {spec.model.kind} a 'target'"
        yield Mistake("/query/property", detail)
    else:
        for field in sorted(query.model_fields_set - {"property"}):
            detail = f"the property says the whole question, so leave '{field}' out"
            yield Mistake(f"/query/{field}", detail)


def _query_fields(spec: Spec) -> Iterator[Mistake]:
    for field, value in spec.query:
        owners = [name for name, query in QUERIES.items() if field in query.fields]
        if not owners or value is None or value is False:
            continue
        if field in ("avoid", "horizon") and Capability.STEPS not in spec.model.capabilities:
            detail = f"a static model takes no steps, so it has no '{field}'; write the whole "
            yield Mistake(f"/query/{field}", detail + "condition in `target`")
        elif (kind := spec.query.kind) not in owners:
            detail = f"'{field}' does not fit {kind}; it belongs to the kind {either(owners)}"
            yield Mistake(f"/query/{field}", detail)


def _method_fields(spec: Spec) -> Iterator[Mistake]:
    method, guide = spec.method, spec.method.learned
    is_static = Capability.STEPS not in spec.model.capabilities
    if method.warmup and not QUERIES[spec.query.kind].is_stationary and spec.query.property is None:
        yield Mistake("/method/warmup", "'warmup' belongs to the query kind steady_state")
    if method.truncation and is_static:
        detail = "a static model's points never fall back, so there is nothing to truncate; "
        yield Mistake("/method/truncation", detail + "use fixed_effort without it")
    if guide.mixture and (
        not method.is_importance_sampling or method.window or method.biases_failures
    ):
        detail = "'mixture' belongs to the scheme learned, with no window"
        yield Mistake("/method/guide/mixture", detail)
    if guide.steering and (not method.is_importance_sampling or method.biases_failures):
        yield Mistake("/method/guide/steering", "'steering' belongs to the scheme learned")
    rivals = [name for name in ("table", "committor", "steering") if getattr(guide, name)]
    if len(rivals) > 1 or (guide.steering and (guide.mixture or guide.shocks)):
        detail = f"'{rivals[-1]}' takes the place of any other tilt of a step; give only one"
        yield Mistake(f"/method/guide/{rivals[-1]}", detail)
    if guide.reach is not None and "roulette" not in method.candidates() and not method.window:
        detail = "'reach' belongs to the method roulette, or to a window"
        yield Mistake("/method/guide/reach", detail)
    if guide.boosts and (is_static or "fixed_effort" not in method.candidates()):
        detail = "'boosts' belongs to the method fixed_effort, on a model that takes steps"
        yield Mistake("/method/guide/boosts", detail)
    if method.is_importance_sampling and method.window and is_static:
        detail = "a static model's points take no steps under importance_sampling; drop the window"
        yield Mistake("/method/window", detail)
    if method.rho and method.scheme not in (None, "bfb"):
        yield Mistake("/method/rho", f"{method.scheme} has no 'rho'; it belongs to the scheme bfb")
    if method.is_importance_sampling and len(method.learned.reach or ()) > limits.REACH_POINTS:
        detail = f"importance_sampling takes at most {limits.REACH_POINTS} points of 'reach'"
        yield Mistake("/method/guide/reach", detail)
    if method.sort is not None and not method.sampling.startswith("array"):
        detail = f"{method.sampling} does not sort; use the sampling array_lattice or array_sobol"
        yield Mistake("/method/sort", detail)


def _factors_and_levels(method: Method) -> Iterator[Mistake]:
    given = {"/method/factors": method.factors}
    if method.truncation:
        given = {"/method/truncation/factors": method.truncation.factors}
    for pointer, factors in given.items():
        if factors is None:
            continue
        many = isinstance(factors, list)
        if many and method.levels is not None and len(factors) != len(method.levels):
            counts = f"there are {len(factors)} factors for {len(method.levels)} levels"
            yield Mistake(pointer, f"{counts}; give one number, or one for each level")
        may_thin = not (method.truncation or method.warmup or method.name == "restart")
        if not may_thin and min(factors if many else [factors], default=1) < 1:
            yield Mistake(pointer, "these factors must be at least 1; only fixed_splitting thins")
