"""What the pandapower checks found, in words and tables."""

import pandas as pd

from pypsa_nwa.report.formatting import Section, number, sheet
from pypsa_nwa.report.security_sections import outage_sentences
from pypsa_nwa.validation.ac_flow import by_stage
from pypsa_nwa.validation.check import Validation

# The screening can find thousands of outages. The report shows the first, and the CSV files have all.
_MOST_OVERLOADS = 10
_MOST_ISLANDING_OUTAGES = 20
# A longer list of buses would crowd out the other columns.
_MOST_CHARACTERS = 60


def check_sentences(validation: Validation) -> list[str]:
    """Whether the result agrees with pandapower."""
    if validation.dc.empty:
        return [f"NOT CHECKED: {'; '.join(validation.problems)}. The plan is saved; `pypsa-nwa validate` tries again."]
    verdict = [] if validation.outages is None else outage_sentences(validation.outages)
    if not validation.passed:
        return [
            "The result FAILS its check. It was altered, or this is a bug in pypsa-nwa; do not use it.",
            *validation.problems,
            *verdict,
        ]
    dc = validation.dc
    which = "the one snapshot" if dc.snapshots.sum() == 1 else f"all {dc.snapshots.sum()} snapshots"
    sentences = [
        f"Checked: pandapower's DC power flow agrees on {which}, to {dc.flow_error_mw.max():.1g} MW. "
        f"The highest loading is {number(dc.max_loading_percent.max())}%."
    ]
    return [*sentences, *verdict]


def checks(validation: Validation) -> list[Section]:
    """The DC check, then the findings about the plan."""
    sections = [_dc_section(validation)]
    if validation.ac is not None or validation.notes:
        sections.append(_ac_section(validation))
    if validation.overloads is not None and validation.islanding is not None:
        sections.append(_outage_section(validation.overloads, validation.islanding, validation.outages is not None))
    return sections


def _dc_section(validation: Validation) -> Section:
    section = Section("The pandapower check", check_sentences(validation))
    if not validation.dc.empty:
        columns = {
            "stage": ("Stage", str),
            "snapshots": ("Snapshots", str),
            "flow_error_mw": ("Flow error, MW", "{:.1g}".format),
            "imbalance_mw": ("Imbalance, MW", "{:.1g}".format),
            "max_loading_percent": ("Highest loading, %", number),
        }
        section.sheets.append(sheet("DC power flow", validation.dc.reset_index(), columns))
    return section


def _ac_section(validation: Validation) -> Section:
    title = "AC power flow: findings about the plan"
    ac = validation.ac
    if ac is None:
        return Section(title, list(validation.notes))
    convergence = f"{ac.converged.sum()} of {len(ac)} snapshots converge; the figures are of those."
    columns = {
        "stage": ("Stage", str),
        "snapshots": ("Snapshots", str),
        "converged": ("Converged", str),
        "max_loading_percent": ("Highest loading, %", number),
        "min_voltage_pu": ("Lowest voltage", "{:.3f}".format),
        "max_voltage_pu": ("Highest voltage", "{:.3f}".format),
        "max_losses_mw": ("Most losses, MW", number),
        "dc_error_mw": ("DC error, MW", number),
    }
    table = sheet("AC power flow", by_stage(ac).reset_index(), columns)
    return Section(title, [convergence, *validation.notes], [table])


def _outage_section(overloads: pd.DataFrame, islanding: pd.DataFrame, is_secure: bool) -> Section:
    summary = (
        f"With the dispatch left as planned, {len(overloads)} single-circuit outages, counted by stage, "
        f"overload a branch and {len(islanding)} cut buses off. "
    )
    if is_secure:
        summary += "This screening uses the normal ratings and no response, unlike the plan and its check above."
    else:
        summary += "The plan was not made to withstand outages; `plan --n-1` makes one that is."
    sheets = []
    if len(overloads):
        columns = {
            "stage": ("Stage", str),
            "outage": ("Outage", str),
            "branch": ("Overloads", str),
            "day": ("Day", str),
            "step": ("Step", str),
            "loading_percent": ("Loading, %", number),
            "flow_mw": ("Flow, MW", number),
        }
        sheets.append(sheet("Worst overloads", overloads, columns, numbers_from=4, most=_MOST_OVERLOADS))
    if len(islanding):
        columns = {
            "stage": ("Stage", str),
            "outage": ("Outage", str),
            "buses": ("Buses cut off", lambda names: names[:_MOST_CHARACTERS]),
            "lost_flow_mw": ("Most flow lost, MW", number),
        }
        sheets.append(sheet("Islanding", islanding, columns, numbers_from=3, most=_MOST_ISLANDING_OUTAGES))
    return Section("N-1 screening: findings about the plan", [summary], sheets)
