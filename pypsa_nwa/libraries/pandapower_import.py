"""Imports pandapower, which is slow to load and not always usable."""

from importlib import metadata
from types import ModuleType

from pypsa_nwa.errors import NwaError

# The power flow of earlier releases crashes with pandas 3.
_OLDEST_VERSION = (3, 5)
_CURE = 'run: pip install --no-deps --upgrade "pandapower>=3.5", and see docs/install.md'


def check_version() -> None:
    """Refuse, before any long run, a pandapower that could not check its result."""
    try:
        version = metadata.version("pandapower")
    except metadata.PackageNotFoundError:
        raise NwaError(f"pandapower is not installed; {_CURE}") from None
    if tuple(int(part) for part in version.split(".")[:2]) < _OLDEST_VERSION:
        raise NwaError(f"pandapower {version} is too old, and its power flow crashes with pandas 3; {_CURE}")


def pandapower() -> ModuleType:
    """The pandapower package, or an error with the cure."""
    check_version()
    try:
        import pandapower as package
    except (ImportError, AttributeError) as error:
        raise NwaError(f"pandapower cannot be imported ({error}); {_CURE}") from None
    return package
