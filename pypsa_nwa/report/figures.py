"""Which figures a result, a comparison and a sweep have."""

import plotly.graph_objects as go

from pypsa_nwa.analysis.compare import Comparison
from pypsa_nwa.analysis.sweep import Sweep
from pypsa_nwa.libraries.quiet import quiet
from pypsa_nwa.planning.result import Result
from pypsa_nwa.report import analysis_sections
from pypsa_nwa.report.dispatch_figure import dispatch_figure
from pypsa_nwa.report.formatting import money_of
from pypsa_nwa.report.grid_diagram import grid_figure, positions
from pypsa_nwa.report.operation_figures import curtailment_figure, loading_figure, year_figure
from pypsa_nwa.report.plan_figures import assets_figure, cost_figure, progress_figure
from pypsa_nwa.report.sweep_figures import sweep_figures


def figures(subject: Result | Comparison | Sweep) -> dict[str, go.Figure]:
    """The plotly figures of the report, by name, such as "grid 1", "costs" or "dispatch 3".

    A comparison has "modes" and the figures of its coordinated plan.
    """
    with quiet():
        if isinstance(subject, Sweep):
            return sweep_figures(subject)
        if isinstance(subject, Comparison):
            best = subject.results["coordinated"]
            return {
                "modes": cost_figure(
                    analysis_sections.mode_costs(subject), list(subject.results), money_of(best), "Cost by mode"
                ),
                **figures(best),
            }
        stages, places = subject.stages, positions(subject.network)
        labels = [f"Stage {stage} ({year})" for stage, year in stages.year.items()]
        found = {
            **{f"grid {stage}": grid_figure(subject, stage, places) for stage in stages.index},
            "assets": assets_figure(subject),
            "costs": cost_figure(stages, labels, money_of(subject), "Cost by stage"),
            "curtailment": curtailment_figure(subject, labels),
            **{f"dispatch {stage}": dispatch_figure(subject, stage) for stage in stages.index},
            "utilisation": loading_figure(subject),
            "year": subject.replay and year_figure(subject.replay),
            "progress": progress_figure(subject),
        }
        return {name: figure for name, figure in found.items() if figure is not None}
