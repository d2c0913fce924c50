"""A visitor who has cookies and forms but no browser."""

import html
import re

import httpx


class Visitor(httpx.Client):
    """Paths are relative to the dashboard."""

    def __init__(self, server, token=None):
        super().__init__(
            base_url=f"{server.url}/dashboard/",
            follow_redirects=True,
            timeout=120,
            trust_env=False,
            verify=False,
        )
        server.enter_context(self)
        self.key = token and hidden(self.post("sign-in", data={"token": token}), "key")

    def send_form(self, path, fields=None, **options):
        return self.post(path, data={"key": self.key, **(fields or {})}, **options)


def hidden(page, name):
    return re.search(f'name="{name}" value="(\\w+)"', page.text)[1]


def words(page):
    """The text that a page shows."""
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", page.text)).split())


def faults(page):
    """The message beside each control that has one."""
    found = re.findall(r'id="([\w.]+)-notes">\s*<p class="fault"[^>]*>([^<]*)', page.text)
    return {name: html.unescape(message) for name, message in found}


def last_id(page):
    """The id of the job or study whose page this is."""
    assert page.status_code == 200, words(page)
    return page.url.path.rpartition("/")[2]
