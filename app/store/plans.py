"""Keeps the plans in use parsed: one may hold a table of megabytes."""

import threading
import uuid
from collections import OrderedDict

from app.store.tables import JobRow
from simcore.spec.plan import Plan

_MOST_KEPT = 16

_kept: OrderedDict[str, Plan] = OrderedDict()
_lock = threading.Lock()


def store_plan(job: JobRow, plan: Plan) -> None:
    job.plan, job.plan_key = plan.to_json(), uuid.uuid4().hex


def plan_of(job: JobRow) -> Plan:
    """Shared, so it must not be changed."""
    assert job.plan_key
    with _lock:
        plan = _kept.pop(job.plan_key, None)
    plan = plan or Plan.model_validate_json(job.plan or "")
    with _lock:
        _kept[job.plan_key] = plan
        if len(_kept) > _MOST_KEPT:
            _kept.popitem(last=False)
    return plan
