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
    source = next(
        (
            path
            for sub in ("RTS_Data/SourceData", "SourceData", "")
            if (path := Path(folder) / sub / "gen.csv").is_file()
        ),
        None,
    )
    if source is None:
        raise InputError(f"{folder}: there is no SourceData/gen.csv here, so this is not RTS-GMLC")
    source = source.parent
    bus, branch, dc, gen, storage, pointers = (
        pd.read_csv(
            _found(source, f"{name}.csv"),
            dtype=dict.fromkeys(("Bus ID", "From Bus", "To Bus", "Area", "Object"), str),
        )
        for name in ("bus", "branch", "dc_branch", "gen", "storage", "timeseries_pointers")
    )
    bus, branch, dc, gen = (table.set_index(table.columns[0]) for table in (bus, branch, dc, gen))
    pointers = pointers[(pointers.Simulation == "DAY_AHEAD") & (pointers.Category != "Reserve")]
    files = {name: _series(_found(source, name)) for name in pointers["Data File"].unique()}

    def series(parameter: str) -> pd.DataFrame:
        return pd.concat(
            [files[name] for name in pointers["Data File"][pointers.Parameter == parameter].unique()], axis=1
        )

    with quiet():
        n, regional = pypsa.Network(name="RTS-GMLC"), series("MW Load")
        n.set_snapshots(regional.index)
        add_table(
            n,
            "Bus",
            pd.DataFrame(
                {
                    "v_nom": bus.BaseKV,
                    "x": bus.lng,
                    "y": bus.lat,
                    "v_mag_pu_set": bus["V Mag"],
                    "label": bus["Bus Name"],
                }
            ),
        )
        add_shunts(
            n,
            pd.DataFrame({"bus": bus.index, "p": bus["MW Shunt G"], "q": bus["MVAR Shunt B"]}).rename(
                lambda name: f"shunt {name}"
            ),
        )
        columns = {
            "From Bus": "bus0",
            "To Bus": "bus1",
            "R": "r",
            "X": "x",
            "B": "b",
            "Cont Rating": "rating",
        }
        table = branch.rename(columns=columns)[list(columns.values())]
        ratio = branch["Tr Ratio"]
        add_branches(
            n,
            table.assign(
                ratio=ratio.replace(0, 1),
                shift=0.0,
                transformer=ratio != 0,
                length=branch.Length * _KM_PER_MILE,
            ),
            100.0,
        )
        add_table(
            n,
            "Link",
            pd.DataFrame(
                {
                    "bus0": dc["From Bus"],
                    "bus1": dc["To Bus"],
                    "p_nom": dc["MW Load"],
                    "p_min_pu": -1.0,
                    "carrier": "DC",
                }
            ),
        )
        note(n, "These HVDC links are lossless and two-way, up to their scheduled power", dc.index)

        loaded = bus[bus["MW Load"] > 0]
        shares = loaded["MW Load"] / loaded.groupby("Area")["MW Load"].transform("sum")
        names = "load " + loaded.index
        add_table(
            n,
            "Load",
            pd.DataFrame({"bus": loaded.index, "p_set": loaded["MW Load"], "q_set": loaded["MVAR Load"]}).set_axis(
                names
            ),
        )
        n.loads_t["p_set"] = regional[loaded.Area].set_axis(names, axis=1) * shares.to_numpy()
        _add_generators(
            n,
            gen[gen["Unit Type"] != "STORAGE"],
            pd.concat([series("PMax MW"), series("Natural_Inflow")], axis=1),
        )

        units = gen[gen["Unit Type"] == "STORAGE"]
        volume = storage[storage.position == "head"].set_index("GEN UID")["Max Volume GWh"][units.index] * 1e3
        efficiency = np.sqrt(units["Storage Roundtrip Efficiency"] / 100)
        table = pd.DataFrame(
            {
                "bus": units["Bus ID"],
                "p_nom": units["PMax MW"],
                "max_hours": volume / units["PMax MW"],
                "carrier": "existing storage",
            }
        )
        add_table(
            n,
            "StorageUnit",
            table.assign(efficiency_store=efficiency, efficiency_dispatch=efficiency, cyclic_state_of_charge=True),
        )
        return n


def _found(folder: Path, relative: str) -> Path:
    """The pointers spell some folders in another case than the download does."""
    for part in Path(relative).parts:
        matches = (
            [folder / part]
            if part == ".."
            else [path for path in folder.iterdir() if path.name.lower() == part.lower()]
        )
        if not matches:
            raise InputError(f"{folder / part}: this part of RTS-GMLC is missing")
        folder = matches[0]
    return folder


def _series(path: Path) -> pd.DataFrame:
    table = pd.read_csv(path)
    times = pd.to_datetime(table[["Year", "Month", "Day"]]) + pd.to_timedelta(table.Period - 1, "h")
    return table.drop(columns=["Year", "Month", "Day", "Period"]).set_axis(pd.DatetimeIndex(times))


def _add_generators(n: pypsa.Network, gen: pd.DataFrame, available: pd.DataFrame) -> None:
    # Heat rates are in BTU per kWh: the mean up to the first output point, then increments.
    points = gen.filter(regex=r"^Output_pct_\d$").to_numpy(float)
    rates = gen.filter(regex=r"^HR_(avg_0|incr_\d)$").to_numpy(float)
    heat_rate = np.nansum(np.diff(points, prepend=0) * rates, axis=1) / 1e3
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
