"""Plan whole circuits and storage together, over several stages, on PyPSA networks.

The names in `__all__` are the public interface. They load on first use, as PyPSA takes seconds to import.
"""

import logging
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pypsa_nwa.analysis.compare import Comparison
    from pypsa_nwa.analysis.hedging.outcome import Hedge
    from pypsa_nwa.analysis.non_wires import NonWires
    from pypsa_nwa.analysis.sweep import Sweep
    from pypsa_nwa.api import compare, evaluate, hedge, plan, prepare, project_values, replay, sweep, validate
    from pypsa_nwa.errors import InfeasibleError, InputError, NoPlanError, NwaError
    from pypsa_nwa.io.networks.pandapower.net import from_pandapower
    from pypsa_nwa.io.networks.rts_gmlc import from_rts_gmlc
    from pypsa_nwa.io.results.export import to_pandapower, write_excel
    from pypsa_nwa.io.results.folder import load_result
    from pypsa_nwa.io.results.saving import save, write_report
    from pypsa_nwa.io.studies.study_file import load, save_study
    from pypsa_nwa.io.years.typical_days import typical_days
    from pypsa_nwa.planning.prepared import Prepared
    from pypsa_nwa.planning.result import Replay, Result, Status
    from pypsa_nwa.report.figures import figures
    from pypsa_nwa.solve.control.limits import Progress
    from pypsa_nwa.study.days import Days
    from pypsa_nwa.study.futures import Future
    from pypsa_nwa.study.plan import Plan
    from pypsa_nwa.study.schema import Circuit, Economics, Flexibility, Site, Stage, Study, Technology
    from pypsa_nwa.study.security import Security
    from pypsa_nwa.validation.check import Validation

_MODULES = {
    "analysis.compare": "Comparison",
    "analysis.hedging.outcome": "Hedge",
    "analysis.non_wires": "NonWires",
    "analysis.sweep": "Sweep",
    "api": "compare evaluate hedge plan prepare project_values replay sweep validate",
    "io.networks.pandapower.net": "from_pandapower",
    "io.networks.rts_gmlc": "from_rts_gmlc",
    "errors": "InfeasibleError InputError NoPlanError NwaError",
    "io.studies.study_file": "load save_study",
    "io.years.typical_days": "typical_days",
    "io.results.folder": "load_result",
    "planning.prepared": "Prepared",
    "planning.result": "Replay Result Status",
    "io.results.saving": "save write_report",
    "io.results.export": "to_pandapower write_excel",
    "report.figures": "figures",
    "solve.control.limits": "Progress",
    "study.days": "Days",
    "study.futures": "Future",
    "study.plan": "Plan",
    "study.schema": "Circuit Economics Flexibility Site Stage Study Technology",
    "study.security": "Security",
    "validation.check": "Validation",
}

__all__ = [
    "Circuit",
    "Comparison",
    "Days",
    "Economics",
    "Flexibility",
    "Future",
    "Hedge",
    "InfeasibleError",
    "InputError",
    "NoPlanError",
    "NonWires",
    "NwaError",
    "Plan",
    "Prepared",
    "Progress",
    "Replay",
    "Result",
    "Security",
    "Site",
    "Stage",
    "Status",
    "Study",
    "Sweep",
    "Technology",
    "Validation",
    "compare",
    "evaluate",
    "figures",
    "from_pandapower",
    "from_rts_gmlc",
    "hedge",
    "load",
    "load_result",
    "plan",
    "prepare",
    "project_values",
    "replay",
    "save",
    "save_study",
    "sweep",
    "to_pandapower",
    "typical_days",
    "validate",
    "write_excel",
    "write_report",
]

logging.getLogger(__name__).addHandler(logging.NullHandler())


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("pypsa-nwa")
    for module, names in _MODULES.items():
        if name in names.split():
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
