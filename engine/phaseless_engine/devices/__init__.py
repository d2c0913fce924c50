"""Devices: the hardware-specific layer under the method."""

from importlib import import_module

from phaseless.errors import InputError
from phaseless_engine.devices.protocol import Device

# Imported on demand, since each needs its own libraries.
_DEVICES = {
    "cpu": ("phaseless_engine.devices.cpu", "Cpu"),
    "gpu": ("phaseless_engine.devices.gpu", "Gpu"),
}


def open_device(name: str, precision: str) -> Device:
    """The named device, at "mixed" or "double" precision."""
    if name not in _DEVICES:
        raise InputError(f"must be {' or '.join(map(repr, _DEVICES))}, not {name!r}", "device")
    module, kind = _DEVICES[name]
    device: Device = getattr(import_module(module), kind)(precision)
    return device
