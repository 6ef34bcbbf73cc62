"""What a program that runs unattended relies on."""

import csv
import io
import json
from concurrent.futures import ThreadPoolExecutor

import pytest
import yaml

from benchmarks.shared import example
from tailsplit import __version__, estimate
from tests.service.servers import assert_problem, eventually
from tests.support import NEGATIVE_RATE, NEVER_ENDS, without_timings

SMALL = example("mm1", stop={"replications": 1})
ENDLESS = example("mm1", seed=4, stop={"relative_error": 1e-9})


def test_repeats_under_one_idempotency_key_make_one_job(server):
    document, headers = SMALL | {"tags": ["once"]}, {"Idempotency-Key": 'it\'s "one"'}
    bodies = [json.dumps(document), yaml.safe_dump(document, sort_keys=False)] * 8
    with ThreadPoolExecutor(16) as pool:
        answers = list(
            pool.map(
                lambda body: server.http.post("/v1/jobs", content=body, headers=headers), bodies
            )
        )
    [job] = server.get("/v1/jobs", tag="once")["items"]
    assert {(a.status_code, a.headers["Location"], a.json()["spec"]["seed"]) for a in answers} == {
        (202, f"/v1/jobs/{job['id']}", job["spec"]["seed"])
    }
    other = server.http.post("/v1/jobs", json=document | {"seed": 1}, headers=headers)
    assert assert_problem(other, 422)["errors"][0]["parameter"] == "Idempotency-Key"
    assert_problem(server.http.post("/v1/jobs", json=SMALL, headers={"Idempotency-Key": ""}), 422)


def extend(server, location, **stop):
    return server.http.post(f"{location}/extend", json={"stop": stop})


def test_an_extended_job_goes_on_from_its_replications(server):
    document = example("tandem", seed=3, stop={"replications": 5})
    location = server.submit(document)
    first, stored = server.finish(location), server.get(f"{location}/replications")["items"]
    response = extend(server, location, replications=40)
    job = response.json()
    assert (response.status_code, job["status"], job["finished_at"]) == (202, "queued", None)
    assert (job["result"]["replications"], job["result"]["stopped_by"]) == (5, None)
    job, longer = server.finish(location), document | {"stop": {"replications": 40}}
    assert (job["spec"], job["started_at"]) == (longer, first["started_at"])
    assert without_timings(job["result"]) == without_timings(estimate(longer))
    assert job["result"]["version"].startswith(f"{__version__}+")
    assert server.get(f"{location}/replications")["items"][:5] == stored

    met = extend(server, location, relative_error=0.5).json()
    assert (met["status"], met["result"]["replications"]) == ("succeeded", 40)
    assert met["result"]["stopped_by"] == "relative_error"


def test_only_a_job_that_ended_well_or_was_cancelled_can_be_extended(server):
    location = server.submit(ENDLESS)
    assert "still open" in assert_problem(extend(server, location, seconds=1), 409)["detail"]
    server.http.post(f"{location}/cancel")
    for body, pointer in [({}, "/stop"), ([], ""), ({"stop": {"seconds": -1}}, "/stop/seconds")]:
        response = server.http.post(f"{location}/extend", json=body)
        assert assert_problem(response, 422)["errors"][0]["pointer"] == pointer
    assert extend(server, location, replications=50).json()["error"] is None
    assert server.finish(location)["result"]["stopped_by"] == "replications"
    assert extend(server, location, seconds=1).json()["status"] == "queued"
    assert server.finish(location)["result"]["stopped_by"] == "seconds"

    location = server.submit(NEGATIVE_RATE)
    server.finish(location)
    assert "failed" in assert_problem(extend(server, location, seconds=1), 409)["detail"]


def events(server, location, last_id=None):
    headers = {"Last-Event-ID": last_id} if last_id else {}
    with server.http.stream("GET", f"{location}/events", headers=headers) as response:
        assert response.headers["Content-Type"].startswith("text/event-stream")
        fields = {}
        for line in response.iter_lines():
            name, _, value = line.partition(": ")
            fields[name] = value
            if not line and "data" in fields:
                yield fields["id"], fields["event"], json.loads(fields.pop("data"))


def test_events_survive_a_reconnect(server):
    location = server.submit(ENDLESS | {"name": "x\n\nevent: end\u2028"})
    last_id, kind, job = next(event for event in events(server, location) if event[2]["result"])
    assert (kind, job["name"]) == ("progress", "x\n\nevent: end\u2028")
    stream = events(server, location, last_id)
    next_id, _, later = next(stream)
    assert int(next_id) > int(last_id)
    assert later["result"]["replications"] > job["result"]["replications"]
    cancelled = server.http.post(f"{location}/cancel").json()
    *before, end = stream
    assert ({kind for _, kind, _ in before} - {"progress"}, end[1:]) == (set(), ("end", cancelled))
    for seen in (None, last_id, "nonsense"):
        assert list(events(server, location, seen)) == [end]
    assert (
        server.http.get(f"{location}/events", headers={"Last-Event-ID": end[0]}).status_code == 204
    )


def test_events_end_when_the_job_is_deleted(server):
    location = server.submit(NEVER_ENDS)
    stream = events(server, location)
    next(stream)
    server.http.delete(location)
    assert all(kind == "progress" for _, kind, _ in stream)


@pytest.mark.parametrize(
    ("text", "cell"),
    [
        ("=1+1", "'=1+1"),
        (" +SUM(A1)", "' +SUM(A1)"),
        ("-2", "'-2"),
        ("@x", "'@x"),
        ("\tx", "'\tx"),
        ("a;=1", "a;'=1"),
        ('plain, "é" - 1\nmore', 'plain, "é" - 1\nmore'),
    ],
)
def test_text_in_csv_is_no_formula(server, text, cell):
    job = server.run(SMALL | {"name": text, "tags": [text]})
    table = server.http.get("/v1/jobs", params={"tag": text}, headers={"Accept": "text/csv"})
    [row] = csv.DictReader(io.StringIO(table.text, newline=""))
    assert (row["id"], row["name"], row["tags"]) == (job["id"], cell, cell)
    assert float(row["log10_estimate"]) == job["result"]["log10_estimate"] < 0


def test_a_small_job_ends_while_tasks_that_never_end_fill_every_worker(server):
    large = server.submit(NEVER_ENDS | {"method": {"name": "crude", "particles": 9}})
    eventually(lambda: 'tailsplit_tasks{state="running"} 2.0' in server.http.get("/metrics").text)
    assert server.run(SMALL)["status"] == "succeeded"
    assert server.http.post(f"{large}/cancel").json()["status"] == "cancelled"
