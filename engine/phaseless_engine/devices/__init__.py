"""Devices: the hardware-specific layer under the method."""

from importlib import import_module

from phaseless_engine.devices.protocol import Device

# Imported on demand, since each needs its own libraries.
_DEVICES = {
    "cpu": ("phaseless_engine.devices.cpu", "Cpu"),
    "gpu": ("phaseless_engine.devices.gpu", "Gpu"),
}


def open_device(name: str, precision: str) -> Device:
    """The named device, at "mixed" or "double" precision."""
    module, kind = _DEVICES[name]
    device: Device = getattr(import_module(module), kind)(precision)
    return device
