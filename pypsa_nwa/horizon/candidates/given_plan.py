"""Fits a plan that someone gives to the study's candidates. `plan_limits.py` checks it against the limits."""

from collections.abc import Iterator
from typing import TypeVar

import numpy as np
import pandas as pd
import pypsa
from pydantic import ValidationError

from pypsa_nwa.errors import hint, listing, refuse
from pypsa_nwa.horizon.candidates.fitting import circuit_table, service_by_row, site_table
from pypsa_nwa.horizon.candidates.flexibility import contract_table
from pypsa_nwa.horizon.names import bus_names
from pypsa_nwa.study.error_messages import faults
from pypsa_nwa.study.plan import (
    FLEXIBILITY_COLUMNS,
    LINE_COLUMNS,
    STORAGE_COLUMNS,
    FlexibilityRow,
    LineRow,
    Plan,
    StorageRow,
)
from pypsa_nwa.study.schema import Study
from pypsa_nwa.study.spelling import Names

Row = TypeVar("Row", LineRow, StorageRow, FlexibilityRow)


def fit_plan(n: pypsa.Network, study: Study, plan: Plan) -> Plan:
    """`plan` in the names of a fitted study, with one row for each project and stage."""
    problems: list[str] = []
    buses = bus_names(n)
    lines = _fitted_lines(plan.lines, study, buses, problems)
    storage = _fitted_storage(plan.storage, study, buses, problems)
    contracts = _fitted_contracts(plan.flexibility, study, buses, problems)
    refuse(problems)
    return Plan(
        _merged_table(lines, LINE_COLUMNS, keys=["stage", "candidate", "bus0", "bus1"]),
        _merged_table(storage, STORAGE_COLUMNS, keys=["stage", "bus", "technology"]),
        _merged_table(contracts, FLEXIBILITY_COLUMNS, keys=["stage", "name", "bus"]),
    )


def _fitted_lines(table: pd.DataFrame, study: Study, buses: Names, problems: list[str]) -> list[tuple]:
    """The rows that build a circuit, with the values of `LINE_COLUMNS`. Faults are added to `problems`."""
    circuits = circuit_table(study)
    names, ends = Names(circuits.index), {name: (a, b) for name, a, b in circuits[["bus0", "bus1"]].itertuples()}
    rows = []
    for where, row in _valid_rows(table, LineRow, "lines", len(study.stages), problems):
        name = _find_candidate(row, names, ends, buses, where, problems)
        if row.circuits < 0:
            problems.append(f"{where}: the number of circuits is negative")
        elif name and row.circuits:
            rows.append((row.stage, name, *ends[name], row.circuits))
    return rows


def _fitted_storage(table: pd.DataFrame, study: Study, buses: Names, problems: list[str]) -> list[tuple]:
    """The rows that build storage, with the values of `STORAGE_COLUMNS`. Faults are added to `problems`."""
    sites = site_table(study)
    rows = []
    for where, build in _valid_rows(table, StorageRow, "storage", len(study.stages), problems):
        matches = sites[sites.bus == buses.find(build.bus)]
        if build.technology:
            matches = matches[matches.technology == Names(matches.technology).find(build.technology)]
        if matches.empty:
            problems.append(f"{where}: the study has no site for {build.technology or 'storage'} at bus '{build.bus}'")
        elif len(matches) > 1:
            problems.append(f"{where}: name the technology, one of {listing(matches.technology)}")
        elif build.p_mw or build.e_mwh:
            site = matches.iloc[0]
            rows.append((build.stage, site.bus, site.technology, build.p_mw, build.e_mwh))
    return rows


def _fitted_contracts(table: pd.DataFrame, study: Study, buses: Names, problems: list[str]) -> list[tuple]:
    """The same for flexible demand, with the values of `FLEXIBILITY_COLUMNS`."""
    contracts = contract_table(study)
    rows = []
    for where, row in _valid_rows(table, FlexibilityRow, "flexibility", len(study.stages), problems):
        matches = contracts[contracts.bus == buses.find(row.bus)] if row.bus else contracts
        if row.name:
            matches = matches[matches.index == Names(contracts.index).find(row.name)]
        if matches.empty:
            name, bus = f" '{row.name}'" if row.name else "", f" at bus '{row.bus}'" if row.bus else ""
            problems.append(f"{where}: the study has no flexibility{name}{bus}")
        elif len(matches) > 1:
            problems.append(f"{where}: name the flexibility, one of {listing(matches.index)}")
        elif row.p_mw:
            rows.append((row.stage, matches.index[0], matches.bus.iloc[0], row.p_mw))
    return rows


def _merged_table(rows: list[tuple], columns: list[str], keys: list[str]) -> pd.DataFrame:
    """A table in which rows with the same `keys` are added up."""
    table = pd.DataFrame(rows, columns=columns)
    if not rows:
        return table
    return table.groupby(keys, as_index=False, sort=False).sum()


def _valid_rows(
    table: pd.DataFrame, kind: type[Row], name: str, stages: int, problems: list[str]
) -> Iterator[tuple[str, Row]]:
    """The valid rows of a table, each with how a message should refer to it."""
    for label, cells in zip(table.index, table.to_dict("records"), strict=True):
        where = f"{table.attrs.get('source', name)}, row {label}"
        filled_cells = {key: value for key, value in cells.items() if key in kind.model_fields and not pd.isna(value)}
        try:
            row = kind(**filled_cells)
        except ValidationError as error:
            problems.extend(f"{where}, column {path[0]}: {text}" for path, text in faults(error, kind))
            continue
        if row.stage > stages:
            problems.append(f"{where}: stage {row.stage} is past the study's last stage, {stages}")
        else:
            yield where, row


def _find_candidate(
    row: LineRow, names: Names, ends_of: dict[str, tuple[str, str]], buses: Names, where: str, problems: list[str]
) -> str | None:
    """The candidate that a row means, by its name or by its buses."""
    ends = {buses.find(bus) for bus in (row.bus0, row.bus1) if bus}
    if row.candidate:
        name = names.find(row.candidate)
        if name is None:
            problems.append(f"{where}: there is no candidate '{row.candidate}'{hint(row.candidate, ends_of)}")
        elif not ends.issubset(ends_of[name]):
            problems.append(f"{where}: candidate '{name}' does not join '{row.bus0}' and '{row.bus1}'")
        else:
            return name
        return None
    between = [name for name, own_ends in ends_of.items() if own_ends[0] in ends and own_ends[1] in ends]
    if len(ends) < 2 or not between:
        problems.append(f"{where}: the study has no candidate between '{row.bus0}' and '{row.bus1}'")
    elif len(between) > 1:
        problems.append(f"{where}: name the candidate, one of {listing(between)}")
    else:
        return str(between[0])
    return None


def new_circuits(plan: Plan, circuits: pd.DataFrame, stages: int) -> np.ndarray:
    """A fitted plan's new circuits by stage and row of `circuits`."""
    new = np.zeros((stages, len(circuits)))
    for row in plan.lines[plan.lines.candidate.isin(circuits.index)].itertuples():
        new[row.stage - 1, circuits.index.get_loc(row.candidate)] = row.circuits
    return new


def site_names(storage: pd.DataFrame) -> list[str]:
    """The site of each row of a plan's storage table."""
    return [f"{row.technology} at {row.bus}" for row in storage.itertuples()]


def new_storage(plan: Plan, sites: pd.DataFrame, stages: int) -> np.ndarray:
    """A fitted plan's new MW and MWh, each by stage and row of `sites`."""
    new = np.zeros((2, stages, len(sites)))
    for name, row in zip(site_names(plan.storage), plan.storage.itertuples(), strict=True):
        if name in sites.index:
            new[:, row.stage - 1, sites.index.get_loc(name)] = row.p_mw, row.e_mwh
    return new


def contracted_mw(plan: Plan, contracts: pd.DataFrame, stages: int) -> np.ndarray:
    """A fitted plan's flexible demand, by stage and row of `contracts`."""
    mw = np.zeros((stages, len(contracts)))
    for row in plan.flexibility[plan.flexibility.name.isin(contracts.index)].itertuples():
        mw[row.stage - 1, contracts.index.get_loc(row.name)] = row.p_mw
    return mw


def in_service(study: Study, table: pd.DataFrame, new: np.ndarray) -> np.ndarray:
    """What serves in each stage, given what is new in each, both by stage and row of `table`."""
    return np.einsum("rst,tr->sr", service_by_row(study, table), new)
