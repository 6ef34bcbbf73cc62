"""The service's clock, which runs only while some worker reports to the database.

Leases and deadlines go by it, so an outage neither counts against a task nor uses up a job's time.
"""

from dataclasses import dataclass

from sqlalchemy import case, select, update
from sqlalchemy.orm import Session

from app.store.database import Now
from app.store.tables import ServiceRow

BEAT_SECONDS = 2.0
_SILENCE_SECONDS = 5.0  # after which the clock stops

_SILENCE = Now() - ServiceRow.alive_at
_OUTAGE = ServiceRow.outage + case(
    (_SILENCE > _SILENCE_SECONDS, _SILENCE - _SILENCE_SECONDS), else_=0.0
)
_READ = select(Now(), Now() - _OUTAGE, ServiceRow.version)
# However many workers there are, they write the row about once a second.
_WIND = (
    update(ServiceRow)
    .where((_SILENCE > BEAT_SECONDS / 2) | (_SILENCE < -BEAT_SECONDS))
    .values(outage=_OUTAGE, alive_at=Now())
)


@dataclass(frozen=True)
class Moment:
    wall: float
    service: float
    version: str  # that the service runs


def moment(session: Session) -> Moment:
    return Moment(*session.connection().execute(_READ).one())


def wind(session: Session) -> None:
    session.connection().execute(_WIND)
