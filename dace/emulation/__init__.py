"""Chapter 9: an emulator that chooses everything, by averaging over models."""

from dace.emulation.averaged import AveragedEmulator
from dace.emulation.choosing import emulate

__all__ = ["AveragedEmulator", "emulate"]
