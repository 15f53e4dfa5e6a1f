"""Amplitude and phase from intensity-only camera frames, on any GPU or on the CPU.

>>> import phasecube
>>> result = phasecube.run(phasecube.simulate(size=64).job)
>>> result.phase.shape
(10, 64, 64)
"""

import os as _os
import sys as _sys
from importlib.metadata import version as _version

from ._calibrate import Diffuser, Focus, calibrate_diffuser, calibrate_shifts, focus
from ._cells import Cells, cells
from ._depth import Stack, stack
from ._errors import DeviceError, DivergedError, Error, InputError, JobWarning, OutputError
from ._optics import Operator, Simulation, propagate, simulate, unwrap
from ._plate import Well, run_each
from ._run import Fit, Result, devices, open_result, plan, run
from ._stream import Stream, stream

# With no desktop, the layer with which Mesa orders its adapters prints an error of Wayland's.
if _sys.platform == "linux" and not {"XDG_RUNTIME_DIR", "MESA_VK_DEVICE_SELECT", "DRI_PRIME"} & _os.environ.keys():
    _os.environ.setdefault("NODEVICE_SELECT", "1")

__version__ = _version("phasecube")
__all__ = [
    "Cells",
    "DeviceError",
    "Diffuser",
    "DivergedError",
    "Error",
    "Fit",
    "Focus",
    "InputError",
    "JobWarning",
    "Operator",
    "OutputError",
    "Result",
    "Simulation",
    "Stack",
    "Stream",
    "Well",
    "calibrate_diffuser",
    "calibrate_shifts",
    "cells",
    "devices",
    "focus",
    "open_result",
    "plan",
    "propagate",
    "run",
    "run_each",
    "simulate",
    "stack",
    "stream",
    "unwrap",
]
