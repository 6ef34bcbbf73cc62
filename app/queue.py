"""The broker. A message is only a nudge to look at a job: losing or repeating one costs nothing."""

import logging
import re
from typing import Any

from celery import Celery

from app.settings import Settings, SetupError

WORK = "tailsplit.work"

_log = logging.getLogger(__name__)
# Without time-outs and with retries, publishing to a frozen broker blocks for most of a minute.
_IMPATIENT = {"socket_timeout": 2, "socket_connect_timeout": 2, "max_retries": 0}


class Queue:
    def __init__(self, settings: Settings) -> None:
        if not re.match(r"(redis|rediss|redis\+socket|sentinel)://", settings.broker):
            raise SetupError("TAILSPLIT_BROKER_URL must be a redis:// or rediss:// URL")
        self._name = settings.queue
        self.celery = Celery("tailsplit", broker=settings.broker, set_as_current=False)
        self.celery.conf.update(
            task_default_queue=settings.queue,
            task_ignore_result=True,
            task_publish_retry=False,
            broker_connection_max_retries=None,
            broker_connection_retry_on_startup=True,
            worker_disable_prefetch=True,
            worker_enable_remote_control=False,
        )

    def _connect(self) -> Any:
        return self.celery.connection_for_write(transport_options=_IMPATIENT)

    def nudge(self, *job_ids: str) -> None:
        """Never fails: the sweeper sends again what did not arrive."""
        if not job_ids:
            return
        try:
            with self._connect() as connection:
                for job_id in job_ids:
                    self.celery.send_task(WORK, [job_id], connection=connection)
        except Exception as error:  # each transport has errors of its own
            _log.warning("The broker did not take a message: %s", error)

    def length(self) -> int | None:
        """How many messages wait, or None if the broker does not answer."""
        try:
            with self._connect() as connection:
                return int(connection.default_channel.queue_declare(self._name).message_count)
        except Exception as error:
            _log.debug("The broker did not answer: %s", error)
            return None
