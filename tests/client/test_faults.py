"""The client against a scripted server on loopback, for the faults that a real one does not show on demand."""

import json
import socket
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from phaseless import Client
from phaseless.errors import (
    AccessError,
    InputError,
    NotFoundError,
    ServerError,
    UnfinishedError,
    UnreachableError,
)

H2 = {"basis": "sto-3g", "molecule": {"geometry": "H 0 0 0; H 0 0 0.74"}}
DROP = "hang up without an answer"
CUT = "hang up within the answer"


def job(status="running", **fields):
    return 200, {"id": "abc", "status": status, "spec": H2, **fields}


class Scripted(BaseHTTPRequestHandler):
    def answer(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.seen.append((self.command, self.path, self.headers, body))
        script = self.server.script
        step = script.pop(0) if len(script) > 1 else script[0]
        if step == DROP:
            return
        status, content, *headers = (200, "the first half") if step == CUT else step
        data = (content if isinstance(content, str) else json.dumps(content)).encode()
        self.send_response(status)
        for header in [("Content-Length", len(data) * (1 + (step == CUT))), *headers]:
            self.send_header(*header)
        self.end_headers()
        self.wfile.write(data)

    do_GET = do_POST = do_DELETE = do_HEAD = answer

    def log_message(self, *_):
        pass


@pytest.fixture
def scripted(monkeypatch):
    """Gives a client whose server answers as listed, repeating the last, and the requests that it saw."""
    monkeypatch.delenv("PHASELESS_TOKEN", raising=False)
    server = HTTPServer(("127.0.0.1", 0), Scripted)
    threading.Thread(target=server.serve_forever, args=(0.01,)).start()

    def start(*script, **options):
        server.script, server.seen = list(script), []
        return Client(f"http://127.0.0.1:{server.server_port}", **options), server.seen

    yield start
    server.shutdown()
    server.server_close()


def test_waiting_rides_out_every_kind_of_outage(scripted, capsys):
    done = job("done", energy={"mean": -1.13727, "error": 0.0004})
    limited = (429, {"detail": "Slow down."}, ("Retry-After", "0"))
    client, _ = scripted(job(), DROP, CUT, job(), (502, "<html>"), (500, ""), job(), limited, done)
    assert str(client.job("abc").wait().energy) == "-1.1373(4)"
    printed = capsys.readouterr()
    assert printed.out == "" and "trying again" in printed.err


def test_a_lost_submission_is_repeated_under_the_same_key(scripted):
    client, seen = scripted(job(), DROP, (503, ""), job())
    client.submit(H2)
    client.submit(H2)
    first, *repeated = (headers["Idempotency-Key"] for _, _, headers, _ in seen)
    assert len(repeated) == 3 and len(set(repeated)) == 1 and first not in repeated


def test_a_broken_upload_is_sent_again_whole(scripted, tmp_path):
    (path := tmp_path / "h.xyz").write_text("H 0 0 0\n")
    stored = (201, {"id": "sha256:" + "0" * 64, "size": 8})
    client, seen = scripted((404, ""), DROP, stored, job())
    client.submit(path, basis="sto-3g")
    assert [body for _, route, _, body in seen if route == "/v1/files"] == [b"H 0 0 0\n"] * 2


def test_a_download_appears_only_when_whole(scripted, tmp_path):
    client, _ = scripted(job(), CUT, (200, "all of it"), CUT, patience=0.3)
    found = client.job("abc")
    found.download_prepared(tmp_path / "a.h5")
    with pytest.raises(UnreachableError):
        found.download_prepared(tmp_path / "a.h5")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["all of it"]


def test_a_deletion_whose_answer_was_lost_has_succeeded(scripted):
    client, _ = scripted(job(), DROP, (404, {"detail": "No such job."}))
    found = client.job("abc")
    found.delete()
    with pytest.raises(NotFoundError):
        found.delete()


def test_a_wait_ends_at_its_timeout_even_in_an_outage(scripted):
    client, _ = scripted(job())
    found = client.job("abc")
    with pytest.raises(TimeoutError, match="still running"):
        found.wait(0.05, progress=False)
    scripted(DROP)
    with pytest.raises(TimeoutError, match="Cannot reach"):
        found.wait(0.05, progress=False)


def test_a_failure_is_raised_with_its_sentence(scripted):
    client, _ = scripted(job("failed", failure="The SCF did not converge."))
    with pytest.raises(UnfinishedError, match="The SCF did not converge") as caught:
        client.job("abc").wait()
    assert caught.value.result.status == client.job("abc").wait(check=False).status == "failed"


@pytest.mark.parametrize(
    ("answer", "kind", "words", "tries"),
    [
        ((401, {"detail": "No."}), AccessError, "PHASELESS_TOKEN", 1),
        ((429, {"detail": "Over quota."}), ServerError, "Over quota", 1),
        ((500, {"detail": "A bug."}), ServerError, "A bug", 4),
        ((200, "<html>"), ServerError, "Is it a Phaseless server", 1),
        ((301, "", ("Location", "/elsewhere")), ServerError, "points to /elsewhere", 1),
    ],
)
def test_what_will_not_pass_is_not_waited_for(scripted, answer, kind, words, tries):
    client, seen = scripted(answer)
    with pytest.raises(kind, match=words):
        client.job("abc")
    assert len(seen) == tries


def test_a_newer_server_can_be_read(scripted):
    spec = H2 | {"basis": {"name": "sto-3g", "new": 1}, "sampling": {"new": 2}}
    client, _ = scripted(job(new=3, spec=spec))
    assert client.job("abc").info.spec.basis.name == "sto-3g"


def test_an_id_stays_within_its_route_and_a_token_loses_its_line_end(scripted):
    client, seen = scripted(job(), token="secret\r\n")
    client.job("../workers?x")
    assert (seen[0][1], seen[0][2]["Authorization"]) == ("/v1/jobs/..%2Fworkers%3Fx", "Bearer secret")
    with pytest.raises(NotFoundError):
        client.job("..")


def test_a_server_that_never_answered_is_given_up_soon():
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(UnreachableError, match=r"127\.0\.0\.1"):
            Client(f"http://127.0.0.1:{deaf.getsockname()[1]}").jobs()


@pytest.mark.parametrize("url", ["localhost:8000", "http://", "http://localhost:port"])
def test_a_bad_address_is_refused(url):
    with pytest.raises(InputError, match="must look like"):
        Client(url)
