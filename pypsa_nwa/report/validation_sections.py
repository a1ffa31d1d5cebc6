"""What the pandapower checks found, in words and tables."""

from pypsa_nwa.report.formatting import Section, number, sheet
from pypsa_nwa.validation.ac_flow import by_stage
from pypsa_nwa.validation.check import Validation


def check_sentences(validation: Validation) -> list[str]:
    """Whether the result agrees with pandapower."""
    if validation.dc.empty:
        return [f"NOT CHECKED: {'; '.join(validation.problems)}. The plan is saved; `pypsa-nwa validate` tries again."]
    if not validation.passed:
        return [
            "The result FAILS its check. It was altered, or this is a bug in pypsa-nwa; do not use it.",
            *validation.problems,
        ]
    dc = validation.dc
    which = "the one snapshot" if dc.snapshots.sum() == 1 else f"all {dc.snapshots.sum()} snapshots"
    return [
        f"Checked: pandapower's DC power flow agrees on {which}, to {dc.flow_error_mw.max():.1g} MW. "
        f"The highest loading is {number(dc.max_loading_percent.max())}%."
    ]


def checks(validation: Validation) -> list[Section]:
    """The DC check, then the findings about the plan."""
    stage = {"stage": ("Stage", str), "snapshots": ("Snapshots", str)}
    loading = {"max_loading_percent": ("Highest loading, %", number)}
    errors = {
        "flow_error_mw": ("Flow error, MW", "{:.1g}".format),
        "imbalance_mw": ("Imbalance, MW", "{:.1g}".format),
    }
    sections = [
        Section(
            "The pandapower check",
            check_sentences(validation),
            [sheet("DC power flow", validation.dc.reset_index(), {**stage, **errors, **loading})]
            * (not validation.dc.empty),
        )
    ]
    if validation.ac is not None or validation.notes:
        sections.append(ac := Section("AC power flow: findings about the plan", list(validation.notes)))
        if validation.ac is not None:
            ac.sentences.insert(
                0,
                f"{validation.ac.converged.sum()} of {len(validation.ac)} snapshots converge; the figures are of "
                "those.",
            )
            columns = {
                "converged": ("Converged", str),
                **loading,
                "min_voltage_pu": ("Lowest voltage", "{:.3f}".format),
                "max_voltage_pu": ("Highest voltage", "{:.3f}".format),
            }
            columns |= {"max_losses_mw": ("Most losses, MW", number), "dc_error_mw": ("DC error, MW", number)}
            ac.sheets.append(sheet("AC power flow", by_stage(validation.ac).reset_index(), {**stage, **columns}))
    if validation.overloads is not None and validation.islanding is not None:
        overloads, islanding = validation.overloads, validation.islanding
        where = {"stage": ("Stage", str), "outage": ("Outage", str)}
        worst = {
            "branch": ("Overloads", str),
            "day": ("Day", str),
            "step": ("Step", str),
            "loading_percent": ("Loading, %", number),
            "flow_mw": ("Flow, MW", number),
        }
        text = (
            f"With the dispatch left as planned, {len(overloads)} single-circuit outages, counted by stage, "
            "overload a branch and "
            f"{len(islanding)} cut buses off. The plan was not made to withstand outages."
        )
        sheets = [
            sheet("Worst overloads", overloads, {**where, **worst}, 4, most=10),
            sheet(
                "Islanding",
                islanding,
                {
                    **where,
                    "buses": ("Buses cut off", lambda text: text[:60]),
                    "lost_flow_mw": ("Most flow lost, MW", number),
                },
                3,
                most=20,
            ),
        ]
        sections.append(
            Section("N-1 screening: findings about the plan", [text], [each for each in sheets if each.rows])
        )
    return sections
