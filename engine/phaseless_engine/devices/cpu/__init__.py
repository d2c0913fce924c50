"""The CPU: BLAS for contractions with fixed matrices, Numba kernels for what each walker does alone."""

from phaseless_engine.devices.cpu.device import Cpu

__all__ = ["Cpu"]
