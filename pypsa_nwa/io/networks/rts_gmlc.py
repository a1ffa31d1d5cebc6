"""RTS-GMLC (DOE/NREL/Alliance), from its published CSV folder, with its day-ahead year."""

from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.errors import InputError
from pypsa_nwa.io.networks.conversion import add_branches, add_shunts, add_table
from pypsa_nwa.libraries.networks import note
from pypsa_nwa.libraries.quiet import quiet

_KM_PER_MILE = 1.609344
# The power base of the per-unit impedances in branch.csv.
_BASE_MVA = 100.0
_MWH_PER_GWH = 1e3
# A heat rate of 1,000 BTU per kWh is 1 MMBTU per MWh.
_BTU_PER_KWH_IN_MMBTU_PER_MWH = 1e3
_CARRIERS = {
    "Solar PV": "solar",
    "Solar RTPV": "rooftop solar",
    "CSP": "concentrated solar",
    "Sync_Cond": "condenser",
}


def from_rts_gmlc(folder: str | PathLike[str]) -> pypsa.Network:
    """Convert a download of RTS-GMLC: the repository, or its `RTS_Data` folder. Costs are in US dollars.

    What is approximated or left out is listed in `meta["nwa_notes"]`, and repeated in each result.
    """
    source = _source_folder(folder)
    bus = _read_indexed_table(source, "bus.csv")
    branch = _read_indexed_table(source, "branch.csv")
    dc_branch = _read_indexed_table(source, "dc_branch.csv")
    gen = _read_indexed_table(source, "gen.csv")
    storage = _read_table(source, "storage.csv")
    pointers = _read_table(source, "timeseries_pointers.csv")
    pointers = pointers[(pointers.Simulation == "DAY_AHEAD") & (pointers.Category != "Reserve")]
    files = {name: _read_series(_find_in_any_case(source, name)) for name in pointers["Data File"].unique()}

    def series(parameter: str) -> pd.DataFrame:
        return pd.concat(
            [files[name] for name in pointers["Data File"][pointers.Parameter == parameter].unique()], axis=1
        )

    with quiet():
        n = pypsa.Network(name="RTS-GMLC")
        load_by_area = series("MW Load")
        n.set_snapshots(load_by_area.index)
        _add_buses(n, bus)
        _add_branches(n, branch)
        _add_links(n, dc_branch)
        _add_loads(n, bus, load_by_area)
        is_storage = gen["Unit Type"] == "STORAGE"
        available_mw = pd.concat([series("PMax MW"), series("Natural_Inflow")], axis=1)
        _add_generators(n, gen[~is_storage], available_mw)
        _add_storage(n, gen[is_storage], storage)
        return n


def _source_folder(folder: str | PathLike[str]) -> Path:
    for subfolder in ("RTS_Data/SourceData", "SourceData", ""):
        source = Path(folder) / subfolder
        if (source / "gen.csv").is_file():
            return source
    raise InputError(f"{folder}: there is no SourceData/gen.csv here, so this is not RTS-GMLC")


def _read_table(source: Path, file_name: str) -> pd.DataFrame:
    text_columns = ("Bus ID", "From Bus", "To Bus", "Area", "Object")
    return pd.read_csv(_find_in_any_case(source, file_name), dtype=dict.fromkeys(text_columns, str))


def _read_indexed_table(source: Path, file_name: str) -> pd.DataFrame:
    table = _read_table(source, file_name)
    return table.set_index(table.columns[0])


def _add_buses(n: pypsa.Network, bus: pd.DataFrame) -> None:
    columns = {"BaseKV": "v_nom", "lng": "x", "lat": "y", "V Mag": "v_mag_pu_set", "Bus Name": "label"}
    add_table(n, "Bus", bus[list(columns)].rename(columns=columns))
    shunts = pd.DataFrame({"bus": bus.index, "p": bus["MW Shunt G"], "q": bus["MVAR Shunt B"]})
    add_shunts(n, shunts.rename(lambda name: f"shunt {name}"))


def _add_branches(n: pypsa.Network, branch: pd.DataFrame) -> None:
    columns = {"From Bus": "bus0", "To Bus": "bus1", "R": "r", "X": "x", "B": "b", "Cont Rating": "rating"}
    table = branch[list(columns)].rename(columns=columns)
    table["ratio"] = branch["Tr Ratio"].replace(0, 1)
    table["shift"] = 0.0
    table["transformer"] = branch["Tr Ratio"] != 0
    table["length"] = branch.Length * _KM_PER_MILE
    add_branches(n, table, _BASE_MVA)


def _add_links(n: pypsa.Network, dc_branch: pd.DataFrame) -> None:
    columns = {"From Bus": "bus0", "To Bus": "bus1", "MW Load": "p_nom"}
    links = dc_branch[list(columns)].rename(columns=columns)
    add_table(n, "Link", links.assign(p_min_pu=-1.0, carrier="DC"))
    note(n, "These HVDC links are lossless and two-way, up to their scheduled power", dc_branch.index)


def _add_loads(n: pypsa.Network, bus: pd.DataFrame, load_by_area: pd.DataFrame) -> None:
    """Each bus takes a fixed share of its area's load."""
    loaded = bus[bus["MW Load"] > 0]
    shares = loaded["MW Load"] / loaded.groupby("Area")["MW Load"].transform("sum")
    names = "load " + loaded.index
    loads = pd.DataFrame({"bus": loaded.index, "p_set": loaded["MW Load"], "q_set": loaded["MVAR Load"]})
    add_table(n, "Load", loads.set_axis(names))
    n.loads_t["p_set"] = load_by_area[loaded.Area].set_axis(names, axis=1) * shares.to_numpy()


def _add_storage(n: pypsa.Network, units: pd.DataFrame, storage: pd.DataFrame) -> None:
    reservoirs = storage[storage.position == "head"].set_index("GEN UID")
    energy_mwh = reservoirs["Max Volume GWh"][units.index] * _MWH_PER_GWH
    efficiency = np.sqrt(units["Storage Roundtrip Efficiency"] / 100)
    table = pd.DataFrame(
        {
            "bus": units["Bus ID"],
            "p_nom": units["PMax MW"],
            "max_hours": energy_mwh / units["PMax MW"],
            "carrier": "existing storage",
            "efficiency_store": efficiency,
            "efficiency_dispatch": efficiency,
            "cyclic_state_of_charge": True,
        }
    )
    add_table(n, "StorageUnit", table)


def _find_in_any_case(folder: Path, relative: str) -> Path:
    """The pointers spell some folders in another case than the download does."""
    for part in Path(relative).parts:
        if part == "..":
            folder = folder / part
            continue
        matches = [path for path in folder.iterdir() if path.name.lower() == part.lower()]
        if not matches:
            raise InputError(f"{folder / part}: this part of RTS-GMLC is missing")
        folder = matches[0]
    return folder


def _read_series(path: Path) -> pd.DataFrame:
    table = pd.read_csv(path)
    times = pd.to_datetime(table[["Year", "Month", "Day"]]) + pd.to_timedelta(table.Period - 1, "h")
    return table.drop(columns=["Year", "Month", "Day", "Period"]).set_axis(pd.DatetimeIndex(times))


def _add_generators(n: pypsa.Network, gen: pd.DataFrame, available: pd.DataFrame) -> None:
    # Heat rates are in BTU per kWh: the mean up to the first output point, then increments.
    points = gen.filter(regex=r"^Output_pct_\d$").to_numpy(float)
    rates = gen.filter(regex=r"^HR_(avg_0|incr_\d)$").to_numpy(float)
    heat_rate = np.nansum(np.diff(points, prepend=0) * rates, axis=1) / _BTU_PER_KWH_IN_MMBTU_PER_MWH
    p_nom, fuelled = gen["PMax MW"], ~gen.index.isin(available.columns)
    ramp = (60 * gen["Ramp Rate MW/Min"] / p_nom).where(lambda share: fuelled & (share < 1))
    table = pd.DataFrame(
        {
            "bus": gen["Bus ID"],
            "p_nom": p_nom,
            "marginal_cost": heat_rate * gen["Fuel Price $/MMBTU"] + gen.VOM,
        }
    )
    table["carrier"] = gen.Category.map(_CARRIERS).fillna(gen.Category.str.lower())
    add_table(
        n,
        "Generator",
        table.assign(ramp_limit_up=ramp, ramp_limit_down=ramp, control=np.where(gen["QMax MVAR"] > 0, "PV", "PQ")),
    )
    n.generators_t["p_max_pu"] = (available / p_nom[available.columns]).clip(0, 1)
    note(
        n,
        "Thermal units run from 0 to their maximum at their full-load mean cost: commitment, minimum output and "
        "reserves are left out.",
    )
    note(
        n,
        "Hydro and rooftop solar follow their series and may be curtailed; concentrated solar follows its "
        "inflow, without its heat store.",
    )
