"""The whole service behind nginx with TLS, configured as the manual says."""

import json
import os
import re
import shutil
import socket
import subprocess
import threading
from contextlib import suppress

import httpx
import pytest

from phaseless import Client
from phaseless.errors import UnreachableError
from phaseless_worker.cache import Cache
from phaseless_worker.link import Link
from phaseless_worker.runner import Runner
from tests.conftest import ROOT
from tests.manual.pages import examples
from tests.service.harness import H2, wait_until
from tests.service.postgres import free_port

NGINX = shutil.which("nginx", path=f"{os.environ['PATH']}:/usr/sbin")
CONFIGURATION = """
daemon off;
master_process off;
pid nginx.pid;
error_log stderr;
events {}
http {
    access_log off;
    client_body_temp_path .; proxy_temp_path .; fastcgi_temp_path .; uwsgi_temp_path .; scgi_temp_path .;
    server {
        listen 127.0.0.1:PORT ssl;
        ssl_certificate certificate.pem;
        ssl_certificate_key key.pem;
        LOCATION
    }
}
"""

pytestmark = pytest.mark.skipif(
    not (NGINX and shutil.which("openssl")), reason="nginx or openssl is not installed"
)


@pytest.fixture
def url(server, tmp_path, monkeypatch):
    """Of the proxy, whose certificate is trusted through SSL_CERT_FILE."""
    folder, port = tmp_path / "nginx", free_port()
    folder.mkdir()
    certify = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=proxy"
    certify += " -addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out certificate.pem"
    subprocess.run(certify.split(), cwd=folder, check=True, capture_output=True)
    monkeypatch.setenv("SSL_CERT_FILE", str(folder / "certificate.pem"))
    (location,) = examples(ROOT / "docs/how-to/server.md", "nginx")
    location = location.replace("http://127.0.0.1:8000", server.url)
    (folder / "nginx.conf").write_text(CONFIGURATION.replace("PORT", str(port)).replace("LOCATION", location))

    def listening():
        assert nginx.poll() is None
        with suppress(ConnectionError), socket.create_connection(("127.0.0.1", port)):
            return True

    with subprocess.Popen([NGINX, "-p", folder, "-e", "stderr", "-c", "nginx.conf"]) as nginx:
        try:
            wait_until(listening, "nginx")
            yield f"https://127.0.0.1:{port}"
        finally:
            nginx.terminate()


def test_signing_in_a_job_and_its_events(server, url, tmp_path, monkeypatch):
    token, worker = server.token(), server.worker()
    link, cache = Link(url, worker.http.token), Cache(tmp_path / "cache", 2**30)
    runner = Runner(link, worker.id, 0, "cpu", cache, tmp_path, threading.Event(), pytest.fail)
    browser = httpx.Client(
        base_url=url, headers={"Origin": url}, verify=httpx.create_ssl_context(), trust_env=False, timeout=60
    )
    with browser, Client(url, token) as client:
        signed_in = browser.post("/dashboard/sign-in", data={"token": token}, follow_redirects=True)
        assert signed_in.is_success and str(signed_in.url).startswith(f"{url}/dashboard/jobs")
        assert "; secure" in signed_in.history[0].headers["set-cookie"].lower()
        assert browser.get("/dashboard", follow_redirects=True).url == signed_in.url

        # More than the megabyte that nginx allows by default.
        large = browser.post("/v1/files", content=bytes(2**21), headers={"Authorization": f"Bearer {token}"})
        assert large.json()["size"] == 2**21
        job = client.submit(H2, blocks=5, walkers=8, streams=1)
        route = f"/v1/jobs/{job.id}/events"
        with browser.stream("GET", route, headers={"Authorization": f"Bearer {token}"}) as events:
            data = (json.loads(line[5:]) for line in events.iter_lines() if line.startswith("data:"))
            assert next(data)["status"] == "queued", (
                "a proxy that buffered would hold this back until the end"
            )
            runner.work()
            later = list(data)
        assert [each["index"] for each in later if "index" in each] == list(range(5))
        assert later[-1]["status"] == job.wait(progress=False).status == "done"

        page = browser.get(f"/dashboard/jobs/{job.id}").text
        key = re.search(r'name="key" value="(\w+)"', page)[1]
        assert browser.post(f"/dashboard/jobs/{job.id}/share", data={"key": key}).is_redirect
        assert job.refresh().spec.shared

    monkeypatch.delenv("SSL_CERT_FILE")
    with (
        pytest.raises(UnreachableError, match="CERTIFICATE_VERIFY_FAILED"),
        Client(url, token, patience=0) as wary,
    ):
        wary.jobs()
