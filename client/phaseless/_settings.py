"""The configuration that servers and workers have in common. The thin client never imports it."""

import re
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

from phaseless._logs import LogFormat
from phaseless._machine import data_folder
from phaseless.errors import InputError

_SECONDS_IN = {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86400}


class CommonSettings(BaseSettings):
    """Each field is read from the variable `PHASELESS_<FIELD>`."""

    model_config = SettingsConfigDict(
        env_prefix="PHASELESS_", env_ignore_empty=True, frozen=True, allow_inf_nan=False
    )

    home: Path = Field(default_factory=data_folder)
    broker_url: str | None = None
    log_format: LogFormat = "auto"
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    @classmethod
    def load(cls, **given: Any) -> Self:
        """The settings of the environment, overruled by `given`. A refusal names the option or the variable."""
        try:
            return cls(**given)
        except ValidationError as error:
            fault = error.errors()[0]
            name = str(fault["loc"][0])
            place = f"--{name.replace('_', '-')}" if name in given else f"PHASELESS_{name.upper()}"
            raise InputError(fault["msg"], place) from None

    @property
    def folder(self) -> Path:
        return self.home.expanduser().absolute()


def parse_duration(text: str, option: str) -> float:
    """Seconds, from `90`, `30m`, `12h` or `7d`."""
    found = re.fullmatch(r"([0-9]{1,9}(?:\.[0-9]+)?) ?([smhd]?)", text.strip().lower())
    if not found or not float(found[1]):
        raise InputError(f"must be a time such as 90s, 30m, 12h or 7d, not {text!r}", option)
    return float(found[1]) * _SECONDS_IN[found[2]]
