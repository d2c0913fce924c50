"""The server process of the embedded service."""

import json
import os
import socket
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from sqlalchemy import delete

from phaseless._logs import configure_logging
from phaseless._machine import process_memory, usable_memory
from phaseless.errors import PhaselessError
from phaseless_server.accounts import tokens
from phaseless_server.app import serving, tune_interpreter
from phaseless_server.base.settings import ServerSettings
from phaseless_server.base.tenancy import InUseElsewhere, host_name
from phaseless_server.service import Machine, Service, open_service
from phaseless_server.tables.accounts import LOCAL_ACCOUNTS, Role, Token


def this_machine(cores: int, gpu_last_words: str | None = None) -> Machine:
    path = Path(gpu_last_words) if gpu_last_words else None
    return Machine(cores, usable_memory(), process_memory(), path) if cores else Machine()


@contextmanager
def passing_tokens(service: Service, secrets: Mapping[Role, str]) -> Iterator[None]:
    """Tokens for this run only."""
    with service.db.write() as session:
        for role, secret in secrets.items():
            # `local` keeps whatever role an operator has given it.
            tokens.issue(session, LOCAL_ACCOUNTS[role], secret=secret, role_if_new=role, run=service.run)
    try:
        yield
    finally:
        with service.db.write() as session:
            session.execute(delete(Token).where(Token.run == service.run))


def _open_here(settings: ServerSettings, machine: Machine) -> tuple[Service, str | None]:
    """The usual data folder, or this machine's own while another has that. Then also what the user should know."""
    try:
        return open_service(settings, machine, embedded=True), None
    except InUseElsewhere as error:
        own = settings.folder / "machines" / host_name()
        notice = (
            f"{error} For now this machine keeps its jobs apart. To find them later, set PHASELESS_HOME={own}"
        )
        return open_service(settings.model_copy(update={"home": own}), machine, embedded=True), notice


def main() -> None:
    orders = json.loads(os.environ["PHASELESS_EMBEDDED"])
    listener, parent = (socket.socket(fileno=descriptor) for descriptor in orders["descriptors"])
    with ExitStack() as stack:
        try:
            settings = ServerSettings.load()
            configure_logging(settings.log_format, settings.log_level)
            service, notice = _open_here(settings, this_machine(orders["cores"], orders["gpu"]))
            stack.enter_context(
                passing_tokens(service, dict(zip(LOCAL_ACCOUNTS, orders["tokens"], strict=True)))
            )
            stack.enter_context(serving(service, listener, shared=False))
            tune_interpreter()
            answer = {"ready": True, "words": notice}
        except PhaselessError as error:
            answer = {"ready": False, "words": str(error)}
        with parent, suppress(OSError):
            parent.sendall(f"{json.dumps(answer)}\n".encode())
        if answer["ready"]:
            sys.stdin.buffer.readline()
