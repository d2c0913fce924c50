"""The `phaseless` command. Only the subcommand that is asked for is imported, so that each starts quickly."""

import io
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import NoReturn

from phaseless._embedded import StartingService, launch, named_server
from phaseless.errors import InputError, NotFoundError, PhaselessError


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Exits with 0 if all went well, 2 for bad input, and 1 otherwise."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal cannot show must not cost the user the result.
        sys.stdout.reconfigure(errors="backslashreplace")
    with _head_start(arguments) as service:
        from phaseless.cli.commands import BAD_INPUT, application

        try:
            with warnings.catch_warnings():
                warnings.showwarning = _show_warning
                application(arguments[0] if arguments else None)(
                    arguments, prog_name="phaseless", obj=service
                )
        except PhaselessError as error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(BAD_INPUT if isinstance(error, InputError | NotFoundError) else 1)
    sys.exit(0)


@contextmanager
def _head_start(arguments: Sequence[str]) -> Iterator[StartingService | None]:
    """The embedded service, where it is plain that `run` will want it. It starts while the command is loaded."""
    plain = not any(argument.startswith(("--help", "--workers")) for argument in arguments)
    with ExitStack() as stack:
        service = None
        if plain and len(arguments) > 1 and arguments[0] == "run" and not named_server():
            with suppress(PhaselessError):  # The command will try again, once it has checked its input.
                service = stack.enter_context(launch(None))
        yield service


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"Warning: {message}", file=sys.stderr)
