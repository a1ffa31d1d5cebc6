"""Which figures a result, a comparison, a sweep and a hedge have."""

import plotly.graph_objects as go

from pypsa_nwa.analysis.compare import Comparison
from pypsa_nwa.analysis.hedging.outcome import Hedge
from pypsa_nwa.analysis.sweep import Sweep
from pypsa_nwa.libraries.quiet import quiet
from pypsa_nwa.planning.result import Result
from pypsa_nwa.report import analysis_sections
from pypsa_nwa.report.bus_layout import positions
from pypsa_nwa.report.dispatch_figure import dispatch_figure
from pypsa_nwa.report.formatting import money_of
from pypsa_nwa.report.grid_diagram import grid_figure
from pypsa_nwa.report.hedge_figures import hedge_figures
from pypsa_nwa.report.operation_figures import curtailment_figure, loading_figure, year_figure
from pypsa_nwa.report.plan_figures import assets_figure, cost_figure, progress_figure
from pypsa_nwa.report.sweep_figures import sweep_figures
from pypsa_nwa.report.year_figures import year_figures


def figures(subject: Result | Comparison | Sweep | Hedge) -> dict[str, go.Figure]:
    """The plotly figures of the report, by name, such as "grid 1", "costs" or "dispatch 3".

    A comparison has "modes" and the figures of its coordinated plan.
    """
    with quiet():
        if isinstance(subject, Hedge):
            return hedge_figures(subject)
        if isinstance(subject, Sweep):
            return sweep_figures(subject)
        if isinstance(subject, Comparison):
            best = subject.results["coordinated"]
            costs = analysis_sections.mode_costs(subject)
            modes = cost_figure(costs, list(subject.results), money_of(best), "Cost by mode")
            return {"modes": modes, **_result_figures(best)}
        return _result_figures(subject)


def _result_figures(result: Result) -> dict[str, go.Figure]:
    stages = result.stages
    places = positions(result.network)
    labels = [f"Stage {stage} ({year})" for stage, year in stages.year.items()]
    by_name = {f"grid {stage}": grid_figure(result, stage, places) for stage in stages.index}
    by_name["assets"] = assets_figure(result)
    by_name["costs"] = cost_figure(stages, labels, money_of(result), "Cost by stage")
    by_name["curtailment"] = curtailment_figure(result, labels)
    for stage in stages.index:
        by_name[f"dispatch {stage}"] = dispatch_figure(result, stage)
    by_name["utilisation"] = loading_figure(result)
    if result.days is not None:
        by_name.update(year_figures(result))
    if result.replay:
        by_name["year"] = year_figure(result.replay)
    by_name["progress"] = progress_figure(result)
    return {name: figure for name, figure in by_name.items() if figure is not None}
