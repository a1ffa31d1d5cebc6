"""A MATPOWER case as a PyPSA network, with the candidates in its `mpc.ne_branch`."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.errors import InputError, refuse
from pypsa_nwa.io.files.text import read_text
from pypsa_nwa.io.networks.conversion import (
    add_branches,
    add_fixed_losses,
    add_shunts,
    add_table,
    output_limits,
    unique_names,
)
from pypsa_nwa.io.networks.matpower.assignments import read_fields, read_matrix, read_strings
from pypsa_nwa.io.networks.matpower.candidates import candidates
from pypsa_nwa.io.networks.matpower.costs import CURVE_START, cost_slopes
from pypsa_nwa.libraries.networks import ANGLE_MAX, ANGLE_MIN, EMERGENCY_RATING, SET_POINT, note
from pypsa_nwa.study.fields import MAX_EMERGENCY_RATING

_BRANCH = [
    "f_bus",
    "t_bus",
    "br_r",
    "br_x",
    "br_b",
    "rate_a",
    "rate_b",
    "rate_c",
    "tap",
    "shift",
    "br_status",
]
_COLUMNS = {
    "bus": ["bus", "type", "pd", "qd", "gs", "bs", "area", "vm", "va", "base_kv", "zone", "vmax", "vmin"],
    "gen": ["bus", "pg", "qg", "qmax", "qmin", "vg", "mbase", "status", "pmax", "pmin"],
    "branch": _BRANCH,
    "ne_branch": [*_BRANCH, "angmin", "angmax", "construction_cost"],
    "dcline": [
        "f_bus",
        "t_bus",
        "status",
        "pf",
        "pt",
        "qf",
        "qt",
        "vf",
        "vt",
        "pmin",
        "pmax",
        "a",
        "b",
        "c",
        "d",
        "loss0",
        "loss1",
    ],
}
_DESCRIPTIVE = {"version", "baseMVA", "gencost", "dclinecost", "areas", "bus_name", "gen_name", "gentype", "genfuel"}
# Columns that a table may have after those above.
_OPTIONAL = {
    "branch": ["angmin", "angmax"],
    "gen": ["pc1", "pc2", "qc1min", "qc1max", "qc2min", "qc2max", "ramp_agc", "ramp_10", "ramp_30"],
}
# MATPOWER's types of bus.
_PV, _SLACK, _ISOLATED = 2, 3, 4
# An angle limit of this many degrees or more is no limit.
_FULL_TURN = 360


def read_matpower(path: Path) -> tuple[pypsa.Network, list[dict[str, Any]]]:
    """The network, and the rows of `ne_branch` as candidate circuits, with identical rows counted as one."""
    text = read_text(path)
    fields = read_fields(text, path.name)
    refuse(f"{path.name}: mpc.{key} is missing" for key in ("baseMVA", "bus", "gen", "branch") if key not in fields)
    if fields.get("version", "'2'").strip("'\"") != "2":
        raise InputError(f"{path.name}: only version 2 of the MATPOWER format can be read")
    tables = _read_tables(text, fields, path.name)
    base_mva = _base_mva(fields["baseMVA"], f"{path.name}: mpc.baseMVA")
    refuse(_bus_problems(tables, path.name))
    refuse(_value_problems(tables, path.name))

    n = pypsa.Network(name=path.stem)
    bus = tables["bus"].set_axis(pd.Index(tables["bus"].bus.map(_bus_name).to_numpy()))
    isolated = set(bus.index[bus["type"] == _ISOLATED])
    _add_buses(n, bus, read_strings(fields.get("bus_name", "")))
    _add_loads_and_shunts(n, bus, isolated)
    _add_generators(n, tables["gen"], fields, bus, f"{path.name}: mpc.gencost")
    branches = _branches(n, tables["branch"], isolated)
    unused = [limit for limit in (ANGLE_MIN, ANGLE_MAX) if np.isinf(branches[limit]).all()]
    if branches[EMERGENCY_RATING].isna().all():
        unused.append(EMERGENCY_RATING)
    add_branches(n, branches.drop(columns=unused), base_mva)
    note(n, "These branches have a rateA of 0 and are unlimited", branches.index[np.isinf(branches.rating)])
    _add_links(n, tables["dcline"], fields, isolated, f"{path.name}: mpc.dclinecost")
    note(n, "These parts of the file are left out", sorted(fields.keys() - _DESCRIPTIVE - _COLUMNS.keys()))
    new = _branches(n, tables["ne_branch"], set()).assign(cost=tables["ne_branch"].construction_cost.to_numpy())
    new["replace"] = tables["ne_branch"].reindex(columns=["replace"], fill_value=0)["replace"].to_numpy() != 0
    foreign = [column for column in tables["ne_branch"] if column not in (*_COLUMNS["ne_branch"], "replace")]
    note(n, "These columns of ne_branch are left out", foreign)
    return n, candidates(n, new, branches, base_mva, f"{path.name}: mpc.ne_branch")


def _read_tables(text: str, fields: dict[str, str], file_name: str) -> dict[str, pd.DataFrame]:
    """Each table of the case. A comment `%column_names%` above `ne_branch` may name its columns."""
    header = re.search(r"%column_names%([^\n]*)\n(?:\s*%(?!column_names%)[^\n]*\n)*\s*\w+\.ne_branch\b", text)
    tables = {}
    for key, columns in _COLUMNS.items():
        where, optional = f"{file_name}: mpc.{key}", _OPTIONAL.get(key, [])
        if key == "ne_branch":
            columns = header[1].lower().replace(",", " ").split() if header else columns
            refuse(f"{where} has the column {column} twice" for column in columns if columns.count(column) > 1)
            width = max(map(len, read_matrix(fields.get(key, "[]"), where)), default=0)
            optional = [f"column {position + 1}" for position in range(len(columns), width)]
        tables[key] = _table(fields.get(key, "[]"), columns, optional, where)
    return tables


def _add_buses(n: pypsa.Network, bus: pd.DataFrame, labels: list[str]) -> None:
    v_nom = bus.base_kv.where(bus.base_kv != 0, 1.0)
    buses = pd.DataFrame({"v_nom": v_nom, "v_mag_pu_min": bus.vmin, "v_mag_pu_max": bus.vmax})
    if len(labels) == len(bus):
        buses["label"] = labels
    add_table(n, "Bus", buses)
    note(
        n, "These buses have no base voltage and are taken at 1 kV, which changes no flow", bus.index[bus.base_kv == 0]
    )


def _add_loads_and_shunts(n: pypsa.Network, bus: pd.DataFrame, isolated: set[str]) -> None:
    loaded = bus[(bus.pd != 0) | (bus.qd != 0)]
    loads = pd.DataFrame({"bus": loaded.index, "p_set": loaded.pd, "q_set": loaded.qd})
    loads["active"] = ~loaded.index.isin(isolated)
    add_table(n, "Load", loads.set_axis("load " + loads.index))
    shunts = pd.DataFrame({"bus": bus.index, "p": bus.gs, "q": bus.bs})[bus["type"] != _ISOLATED]
    add_shunts(n, shunts.rename(lambda name: f"shunt {name}"))


def _base_mva(text: str, where: str) -> float:
    values = np.ravel(read_matrix(text, where)[:1])
    if len(values) != 1 or not 0 < values[0] < np.inf:
        raise InputError(f"{where} must be one number above 0")
    return float(values[0])


def _table(text: str, columns: list[str], optional: list[str], where: str) -> pd.DataFrame:
    matrix = read_matrix(text, where)
    for number, row in enumerate(matrix, 1):
        if len(row) < len(columns) or len(row) != len(matrix[0]):
            raise InputError(
                f"{where}, row {number}: {len(row)} values, where {max(len(columns), len(matrix[0]))} are needed"
            )
        if np.isnan(row[: len(columns)]).any():
            raise InputError(
                f"{where}, row {number}, column {columns[int(np.isnan(row).argmax())]}: NaN is not a value"
            )
    extra = optional[: len(matrix[0]) - len(columns)] if matrix else []
    return pd.DataFrame([row[: len(columns) + len(extra)] for row in matrix], columns=columns + extra, dtype=float)


def _bus_name(number: float) -> str:
    return str(int(number))


def _bus_problems(tables: dict[str, pd.DataFrame], name: str) -> list[str]:
    numbers = tables["bus"].bus
    problems = [f"{name}: mpc.bus has the bus {number:g} twice" for number in numbers[numbers.duplicated()]]
    problems += [f"{name}: mpc.bus: {number:g} is not a whole number" for number in numbers[numbers % 1 != 0]]
    if numbers.empty:
        problems.append(f"{name}: mpc.bus is empty")
    needed = {"f_bus", "t_bus", "br_x", "rate_a", "construction_cost"}
    problems += [
        f"{name}: mpc.ne_branch lacks the column {column}" for column in sorted(needed - set(tables["ne_branch"]))
    ]
    for key, table in tables.items():
        for column in table.columns.intersection(["bus", "f_bus", "t_bus"]):
            unknown = table[column][~table[column].isin(numbers)]
            problems += [f"{name}: mpc.{key}, row {row + 1}: there is no bus {bus:g}" for row, bus in unknown.items()]
    return problems


def _value_problems(tables: dict[str, pd.DataFrame], name: str) -> Iterator[str]:
    for key, table in tables.items():
        used = table[(table.filter(["status", "br_status"]) > 0).all(axis=1)]
        for low, high in (("pmin", "pmax"), ("angmin", "angmax")):
            if low in used and high in used:
                for row in used.index[used[low] > used[high]]:
                    yield f"{name}: mpc.{key}, row {row + 1}: {low} is above {high}"
        for column in used.columns.intersection(["pd", "gs", "base_kv", "br_x", "tap", "shift", "loss0"]):
            for row in used.index[np.isinf(used[column])]:
                yield f"{name}: mpc.{key}, row {row + 1}: {column} must be finite"
    for row in tables["dcline"].index[tables["dcline"].loss1 >= 1]:
        yield f"{name}: mpc.dcline, row {row + 1}: loss1 is the share that is lost, and must be below 1"


def _add_generators(n: pypsa.Network, gen: pd.DataFrame, fields: dict[str, str], bus: pd.DataFrame, where: str) -> None:
    buses = gen.bus.map(_bus_name)
    bus_type = buses.map(bus["type"])
    units = pd.DataFrame(
        {
            "bus": buses,
            "active": (gen.status > 0) & (bus_type != _ISOLATED),
            "q_set": gen.qg,
            SET_POINT: gen.pg,
            **output_limits(gen.pmin, gen.pmax),
        }
    )
    units["control"] = bus_type.map({_PV: "PV", _SLACK: "Slack"}).fillna("PQ")
    costs = read_matrix(fields.get("gencost", "[]"), where)
    slopes = cost_slopes(costs, gen.pmin, gen.pmax, where)
    names, fuels = read_strings(fields.get("gen_name", "")), read_strings(fields.get("genfuel", ""))
    units.index = unique_names(names if len(names) == len(gen) else [f"gen {i + 1}" for i in gen.index])
    units["marginal_cost"] = [slope.cost for slope in slopes]
    add_table(n, "Generator", units.assign(carrier=fuels if len(fuels) == len(gen) else ""))
    n.buses.loc[buses[units.active.to_numpy()], "v_mag_pu_set"] = gen.vg[units.active.to_numpy()].to_numpy()
    curved = [name for name, (_, rough) in zip(units.index, slopes, strict=True) if rough]
    note(n, "These units' cost curves are replaced by their mean slope, with no fixed or start-up cost", curved)
    reactive = [name for name, row in zip(units.index, costs[len(gen) :], strict=False) if any(row[CURVE_START:])]
    note(n, "The costs of these units' reactive power are left out", reactive)
    ramps = gen.filter(like="ramp_").to_numpy()
    note(n, "The ramp rates of these units are left out", units.index[((ramps > 0) & np.isfinite(ramps)).any(axis=1)])


def _branches(n: pypsa.Network, rows: pd.DataFrame, isolated: set[str]) -> pd.DataFrame:
    defaults = {"br_status": 1, "angmin": -_FULL_TURN, "angmax": _FULL_TURN}
    rows = rows.reindex(columns=[*_BRANCH, "angmin", "angmax"]).fillna(defaults).fillna(0.0)
    # One 0 is a limit, and two mean that there is none.
    no_angle_limit = (rows.angmin == 0) & (rows.angmax == 0)
    table = pd.DataFrame({"bus0": rows.f_bus.map(_bus_name), "bus1": rows.t_bus.map(_bus_name)}, dtype=object)
    changes_voltage = table.bus0.map(n.buses.v_nom) != table.bus1.map(n.buses.v_nom)
    table["active"] = (rows.br_status > 0) & ~table.bus0.isin(isolated) & ~table.bus1.isin(isolated)
    table["r"] = rows.br_r
    table["x"] = rows.br_x
    table["b"] = rows.br_b
    table["ratio"] = rows.tap.replace(0, 1)
    table["shift"] = rows["shift"]
    table[ANGLE_MIN] = rows.angmin.mask(no_angle_limit | (rows.angmin <= -_FULL_TURN), -np.inf)
    table[ANGLE_MAX] = rows.angmax.mask(no_angle_limit | (rows.angmax >= _FULL_TURN), np.inf)
    table["rating"] = rows.rate_a.replace(0, np.inf)
    # Many cases repeat rateA where they have no emergency rating, and that must not overrule a study's factor.
    emergency = rows.rate_c.where(rows.rate_c > 0, rows.rate_b) / table.rating
    table[EMERGENCY_RATING] = emergency.where(emergency > 1).clip(upper=MAX_EMERGENCY_RATING)
    table["transformer"] = (rows.tap != 0) | (rows["shift"] != 0) | changes_voltage
    return table.set_axis(unique_names(table.bus0 + "-" + table.bus1))


def _add_links(n: pypsa.Network, dc: pd.DataFrame, fields: dict[str, str], isolated: set[str], where: str) -> None:
    """A DC line's limits and cost apply to the power at its from bus, which is negative if it runs backwards."""
    dc = dc.rename(lambda i: f"dcline {i + 1}")
    links = pd.DataFrame({"bus0": dc.f_bus.map(_bus_name), "bus1": dc.t_bus.map(_bus_name)}, dtype=object)
    active = (dc.status > 0) & ~links.bus0.isin(isolated) & ~links.bus1.isin(isolated)
    links = links.assign(active=active, efficiency=1 - dc.loss1, carrier="DC")
    costs = read_matrix(fields.get("dclinecost", "[]"), where)
    # A link that runs backwards with an efficiency below 1 would make energy, so a second link runs that way.
    split = (dc.pmin < 0) & (dc.loss1 != 0)
    low, high = dc.pmin.mask(split, 0.0), dc.pmax.mask(split & (dc.pmax < 0), 0.0)
    slopes = cost_slopes(costs, low, high, where)
    add_table(n, "Link", links.assign(**output_limits(low, high), marginal_cost=[slope.cost for slope in slopes]))
    rough = np.array([slope.rough for slope in slopes], bool)
    if split.any():
        low, high = dc.pmin, dc.pmax.clip(upper=0)
        slopes = cost_slopes(costs, low, high, where)
        back = links.assign(bus0=links.bus1, bus1=links.bus0, marginal_cost=[-slope.cost for slope in slopes])
        back["marginal_cost"] *= back.efficiency
        back = back.assign(**output_limits(-high / back.efficiency, -low / back.efficiency))
        add_table(n, "Link", back[split].rename(lambda name: f"{name} back"))
        rough |= split.to_numpy() & [slope.rough for slope in slopes]
    add_fixed_losses(n, links, dc.loss0)
    note(n, "These DC lines are a link each way with the same losses, where MATPOWER gains backwards", dc.index[split])
    note(n, "These DC lines' cost curves are replaced by their mean slope, with no fixed cost", dc.index[rough])
