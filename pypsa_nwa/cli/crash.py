"""The log of an error that nobody foresaw."""

import os
import platform
import shlex
import tempfile
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

_PACKAGES = ("pypsa-nwa", "pypsa", "linopy", "highspy", "pandapower", "pandas", "numpy", "scipy", "xarray", "netCDF4")


def write_log(error: BaseException, arguments: list[str]) -> Path | None:
    """Write the traceback, the command line and the versions into the working folder, or else the temporary one."""
    lines = [f"pypsa-nwa {shlex.join(arguments)}", "", f"Python {platform.python_version()} on {platform.platform()}"]
    for package in _PACKAGES:
        with suppress(PackageNotFoundError):
            lines.append(f"{package} {version(package)}")
    text = "\n".join([*lines, "", "".join(traceback.format_exception(error))])
    prefix = time.strftime("pypsa-nwa-error-%Y%m%d-")
    places: tuple[Callable[[], Path | str], ...] = (Path.cwd, tempfile.gettempdir)
    for place in places:
        with suppress(OSError):
            handle, name = tempfile.mkstemp(".log", prefix, str(place()))
            with os.fdopen(handle, "w", encoding="utf-8", errors="replace") as file:
                file.write(text)
            return Path(name)
    return None
