"""A MATPOWER case as a PyPSA network, with the candidates in its `mpc.ne_branch`.

The file is read as data. A statement that computes something cannot be honoured, and is refused.
"""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.convert.common import (
    add_branches,
    add_shunts,
    add_table,
    average_slope,
    note,
    output_limits,
    unique_names,
)
from pypsa_nwa.errors import InputError, refuse
from pypsa_nwa.files.text import read_text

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
        *"abcd",
        "loss0",
        "loss1",
    ],
}
_DESCRIPTIVE = {"version", "baseMVA", "gencost", "areas", "bus_name", "gen_name", "gentype", "genfuel"}
_ASSIGNMENT = re.compile(r"\s*\w+\.(\w+)\s*=\s*(\[[^\]]*\]|\{[^}]*\}|'[^'\n]*'|[-+.\deE]+)[ \t]*(?:;|\n|$)")
_FRAME = re.compile(r"\s*(?:function\b[^\n]*|end\b|return\b|;)")


def read_matpower(path: Path) -> tuple[pypsa.Network, list[dict[str, Any]]]:
    """The network, and the rows of `ne_branch` as candidate circuits, with identical rows counted as one."""
    text = read_text(path)
    fields = _fields(text, path.name)
    refuse(f"{path.name}: mpc.{key} is missing" for key in ("baseMVA", "bus", "gen", "branch") if key not in fields)
    if fields.get("version", "'2'").strip("'") != "2":
        raise InputError(f"{path.name}: only version 2 of the MATPOWER format can be read")
    named = re.search(r"%column_names%([^\n]*)\n\s*\w+\.ne_branch", text)
    columns = {**_COLUMNS, "ne_branch": named[1].split() if named else _COLUMNS["ne_branch"]}
    tables = {key: _table(fields.get(key, "[]"), names, f"{path.name}: mpc.{key}") for key, names in columns.items()}
    base, bus = float(fields["baseMVA"]), tables["bus"]
    refuse(_bus_problems(tables, path.name))

    n = pypsa.Network(name=path.stem)
    bus.index = names = pd.Index(bus.bus.map(_bus_name).to_numpy())
    labels = _strings(fields.get("bus_name", ""))
    buses = pd.DataFrame(
        {
            "v_nom": bus.base_kv.where(bus.base_kv != 0, 1.0),
            "v_mag_pu_min": bus.vmin,
            "v_mag_pu_max": bus.vmax,
        }
    )
    add_table(n, "Bus", buses.assign(**({"label": labels} if len(labels) == len(bus) else {})))
    note(
        n,
        "These buses have no base voltage and are taken at 1 kV, which changes no flow",
        bus.index[bus.base_kv == 0],
    )
    dead = set(names[bus["type"] == 4])
    loads = bus[(bus.pd != 0) | (bus.qd != 0)]
    loads = pd.DataFrame({"bus": loads.index, "p_set": loads.pd, "q_set": loads.qd, "active": ~loads.index.isin(dead)})
    add_table(n, "Load", loads.set_axis("load " + loads.index))
    add_shunts(
        n,
        pd.DataFrame({"bus": bus.index, "p": bus.gs, "q": bus.bs})[bus["type"] != 4].rename(
            lambda name: f"shunt {name}"
        ),
    )
    _add_generators(n, tables["gen"], fields, bus, f"{path.name}: mpc.gencost")
    branches = _branches(n, tables["branch"], dead)
    add_branches(n, branches, base)
    note(n, "These branches have a rateA of 0 and are unlimited", branches.index[np.isinf(branches.rating)])
    _add_links(n, tables["dcline"])
    limited = [name for key in ("branch", "ne_branch") for name in _with_angle_limits(n, tables[key], base)]
    note(n, "The limits on the angle across these branches are left out", dict.fromkeys(limited))
    note(n, "These parts of the file are left out", sorted(fields.keys() - _DESCRIPTIVE - _COLUMNS.keys()))
    return n, _candidates(n, tables["ne_branch"], base, path.name)


def _fields(text: str, name: str) -> dict[str, str]:
    """What is assigned to each field of the case."""
    text = re.sub(r"(?ms)^\s*%\{\s*$.*?^\s*%\}\s*$", lambda block: "\n" * block[0].count("\n"), text)
    text = re.sub(r"('[^'\n]*')|%[^\n]*", lambda found: found[1] or "", text)
    fields, position = {}, 0
    while found := _ASSIGNMENT.match(text, position) or _FRAME.match(text, position):
        position = found.end()
        if found.re is _ASSIGNMENT:
            fields[found[1]] = found[2]
    if rest := text[position:].lstrip():
        line = text[: len(text) - len(rest)].count("\n") + 1
        raise InputError(
            f"{name}, line {line}: '{rest.splitlines()[0][:50].strip()}' is not plain data, and MATLAB statements "
            "are not run; "
            "write the case out with MATPOWER's savecase"
        )
    return fields


def _strings(cells: str) -> list[str]:
    return [text.strip() for text in re.findall(r"'([^'\n]*)'", cells)]


def _matrix(text: str, where: str) -> list[list[float]]:
    rows = [
        row.replace(",", " ").split() for row in re.split(r"[;\n]", re.sub(r"\.\.\.[^\n]*\n", " ", text.strip("[]")))
    ]
    matrix = []
    for number, row in enumerate(filter(None, rows), 1):
        try:
            matrix.append([float(cell) for cell in row])
        except ValueError as error:
            raise InputError(f"{where}, row {number}: {str(error).split(': ')[-1]} is not a number") from None
    return matrix


def _table(text: str, columns: list[str], where: str) -> pd.DataFrame:
    matrix = _matrix(text, where)
    for number, row in enumerate(matrix, 1):
        if len(row) < len(columns) or len(row) != len(matrix[0]):
            raise InputError(
                f"{where}, row {number}: {len(row)} values, where {max(len(columns), len(matrix[0]))} are needed"
            )
        if np.isnan(row[: len(columns)]).any():
            raise InputError(
                f"{where}, row {number}, column {columns[int(np.isnan(row).argmax())]}: NaN is not a value"
            )
    extra = ["angmin", "angmax"] if columns is _BRANCH and matrix and len(matrix[0]) >= len(columns) + 2 else []
    return pd.DataFrame([row[: len(columns) + len(extra)] for row in matrix], columns=columns + extra, dtype=float)


def _bus_name(number: float) -> str:
    return str(int(number))


def _bus_problems(tables: dict[str, pd.DataFrame], name: str) -> list[str]:
    numbers = tables["bus"].bus
    problems = [f"{name}: mpc.bus has the bus {number:g} twice" for number in numbers[numbers.duplicated()]]
    needed = {"f_bus", "t_bus", "br_x", "rate_a", "construction_cost"}
    problems += [
        f"{name}: mpc.ne_branch lacks the column {column}" for column in sorted(needed - set(tables["ne_branch"]))
    ]
    for key, table in tables.items():
        for column in table.columns.intersection(["bus", "f_bus", "t_bus"]):
            unknown = table[column][~table[column].isin(numbers)]
            problems += [f"{name}: mpc.{key}, row {row + 1}: there is no bus {bus:g}" for row, bus in unknown.items()]
    return problems


def _add_generators(n: pypsa.Network, gen: pd.DataFrame, fields: dict[str, str], bus: pd.DataFrame, where: str) -> None:
    at = gen.bus.map(_bus_name)
    kind = at.map(bus["type"])
    units = pd.DataFrame(
        {
            "bus": at,
            "active": (gen.status > 0) & (kind != 4),
            "q_set": gen.qg,
            **output_limits(gen.pmin, gen.pmax),
        }
    )
    units["control"] = kind.map({2: "PV", 3: "Slack"}).fillna("PQ")
    costs = _matrix(fields.get("gencost", "[]"), where)
    if costs and len(costs) < len(gen):
        raise InputError(f"{where} has {len(costs)} rows for {len(gen)} generators")
    slopes = [_slope(row, low, high) for row, low, high in zip(costs, gen.pmin, gen.pmax, strict=False)]
    names, fuels = _strings(fields.get("gen_name", "")), _strings(fields.get("genfuel", ""))
    units.index = unique_names(names if len(names) == len(gen) else [f"gen {i + 1}" for i in gen.index])
    units["marginal_cost"] = [slope for slope, _ in slopes] or 0.0
    add_table(n, "Generator", units.assign(carrier=fuels if len(fuels) == len(gen) else ""))
    n.buses.loc[at[units.active.to_numpy()], "v_mag_pu_set"] = gen.vg[units.active.to_numpy()].to_numpy()
    curved = [name for name, (_, rough) in zip(units.index, slopes, strict=False) if rough]
    note(n, "These units' cost curves are replaced by their mean slope, with no fixed or start-up cost", curved)


def _slope(row: list[float], low: float, high: float) -> tuple[float, bool]:
    """A row of `gencost` as one marginal cost, and whether that is an approximation."""
    model, start_up, shut_down, count, *values = row
    if model == 1:
        output, cost = np.reshape(values[: 2 * int(count)], (-1, 2)).T
        slope = float((cost[-1] - cost[0]) / (output[-1] - output[0])) if output[-1] > output[0] else 0.0
        return slope, bool(start_up or shut_down or not np.allclose(cost, slope * output))
    curve = np.array(values[: int(count)])
    return average_slope(curve, low, high), bool(start_up or shut_down or curve[:-2].any() or curve[-1:].any())


def _branches(n: pypsa.Network, rows: pd.DataFrame, dead: set[str]) -> pd.DataFrame:
    rows = rows.reindex(columns=_BRANCH).fillna({"br_status": 1}).fillna(0.0)
    table = pd.DataFrame({"bus0": rows.f_bus.map(_bus_name), "bus1": rows.t_bus.map(_bus_name)}, dtype=object)
    stepping = table.bus0.map(n.buses.v_nom) != table.bus1.map(n.buses.v_nom)
    return table.assign(
        active=(rows.br_status > 0) & ~table.bus0.isin(dead) & ~table.bus1.isin(dead),
        **{
            "r": rows.br_r,
            "x": rows.br_x,
            "b": rows.br_b,
            "ratio": rows.tap.replace(0, 1),
            "shift": rows["shift"],
        },
        rating=rows.rate_a.replace(0, np.inf),
        transformer=(rows.tap != 0) | (rows["shift"] != 0) | stepping,
    ).set_axis(unique_names(table.bus0 + "-" + table.bus1))


def _with_angle_limits(n: pypsa.Network, rows: pd.DataFrame, base: float) -> pd.Index:
    """The branches whose angle limit could bind before their rating."""
    table, angles = _branches(n, rows, set()), rows.reindex(columns=["angmin", "angmax"]).abs()
    limit = angles.where((angles > 0) & (angles < 360)).min(axis=1).to_numpy()
    return table.index[np.degrees((table.x * table.ratio).abs() * table.rating / base) + table["shift"].abs() > limit]


def _add_links(n: pypsa.Network, dc: pd.DataFrame) -> None:
    links = pd.DataFrame({"bus0": dc.f_bus.map(_bus_name), "bus1": dc.t_bus.map(_bus_name), "active": dc.status > 0})
    # A link that runs backwards with an efficiency below 1 would make energy.
    links = links.assign(**output_limits(dc.pmin, dc.pmax), efficiency=1 - dc.loss1 * (dc.pmin >= 0), carrier="DC")
    add_table(n, "Link", links.rename(lambda i: f"dcline {i + 1}"))
    lossy = dc.index[(dc.loss0 != 0) | ((dc.loss1 != 0) & (dc.pmin < 0))]
    note(
        n,
        "The constant losses of these DC lines, and any losses of two-way ones, are left out",
        [f"dcline {i + 1}" for i in lossy],
    )


def _candidates(n: pypsa.Network, rows: pd.DataFrame, base: float, name: str) -> list[dict[str, Any]]:
    table, scale = _branches(n, rows, set()).reset_index(drop=True), 100 / base
    unrated = table.index[table.active & np.isinf(table.rating)]
    refuse(f"{name}: mpc.ne_branch, row {row + 1}: a candidate needs a rate_a above 0" for row in unrated)
    note(n, "These rows of ne_branch have a status of 0 and are no candidates", table.index[~table.active] + 1)
    candidates = table[["bus0", "bus1"]].assign(
        **{"x_pu": table.x * table.ratio * scale, "r_pu": table.r * scale, "b_pu": table.b / scale},
        **{"phase_shift": table["shift"], "rating_mw": table.rating, "cost": rows.construction_cost},
        kind=table.transformer.map({True: "transformer", False: "line"}),
    )[table.active]
    counted = candidates.groupby(list(candidates), sort=False).size().reset_index(name="max_new")
    return list(counted.to_dict("records"))
