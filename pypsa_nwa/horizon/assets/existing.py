"""The network's own components without their time series, made ready to serve over the stages."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pypsa
from pypsa.costs import annuity

from pypsa_nwa.errors import InputError, listing, one_or_many
from pypsa_nwa.horizon.time.timeline import Timeline
from pypsa_nwa.horizon.time.year_weighting import HOURS_PER_YEAR
from pypsa_nwa.libraries.networks import BRANCHES, IS_TIE, IS_WAY_BACK, NOMINAL, is_marked
from pypsa_nwa.study.schema import Study


def leave_out_unbuilt_branches(grid: pypsa.Network) -> Iterator[str]:
    """A branch of a standard type with `num_parallel = 0` has an infinite reactance, so it carries nothing."""
    for component in BRANCHES:
        static = grid.c[component].static
        unbuilt = (static.num_parallel == 0) & (static.type != "")
        names = static.index[unbuilt & static.active]
        if len(names):
            it_is = one_or_many(names, "it is", "they are")
            yield f"{component} {listing(names)}: num_parallel is 0, so {it_is} out of service."
        static.loc[unbuilt, ["active", "s_nom_extendable"]] = False
        # One circuit's impedance keeps infinities out of the model and of the saved network.
        static.loc[unbuilt, "num_parallel"] = 1.0
    grid.calculate_dependent_values()


def static_copy(n: pypsa.Network) -> pypsa.Network:
    """The components and their inputs, without time series, results or a model."""
    grid = pypsa.Network(name=n.name)
    grid.meta = {key: value for key, value in n.meta.items() if key != "pypsa_nwa"}
    grid.srid = n.srid
    # Buses and carriers come first, because the other components refer to them.
    others = sorted(n.all_components - {"Bus", "Carrier", "SubNetwork"})
    for component in n.components[["Bus", "Carrier", *others]]:
        defaults = component.defaults
        static = component.static
        if component.name in n.standard_type_components:
            # A new network has the library's types, which the user may have edited.
            library = grid.c[component.name].static
            grid.c[component.name].static = pd.concat([library.drop(static.index, errors="ignore"), static])
            continue
        # An earlier result may be the network of a new study, to which its projects are existing assets.
        outputs = [
            *defaults.index[defaults.status.str.startswith("Output")],
            "nwa_candidate",
            "nwa_unserved",
            "nwa_replaced_by",
            IS_WAY_BACK,
        ]
        static = static[~is_marked(static, IS_TIE)].drop(columns=[*outputs, IS_TIE], errors="ignore")
        if len(static):
            grid.add(component.name, static.index, **static)
            # Under pandas 3, `add` can leave read-only columns, to which PyPSA then writes.
            grid.c[component.name].static = grid.c[component.name].static.copy()
    # PyPSA shares flows out by resistance unless the carrier is exactly "AC".
    grid.buses["carrier"] = grid.buses.carrier.replace("", "AC")
    for component in NOMINAL:
        grid.c[component].static = grid.c[component].static.fillna({"lifetime": np.inf, "build_year": 0})
    try:
        grid.calculate_dependent_values()
    except ValueError as error:
        raise InputError(str(error)) from error
    return grid


def is_alive(static: pd.DataFrame, year: int) -> pd.Series:
    """Whether each asset has been built by `year` and has not yet retired, be it active or not."""
    return (static.build_year <= year) & (year < static.build_year + static.lifetime)


def all_in_service(grid: pypsa.Network, year: int) -> None:
    """A network without periods ignores build years and growth limits, and so must its one stage."""
    for component in NOMINAL:
        static = grid.c[component].static
        static.loc[(static.build_year > year) | (static.build_year + static.lifetime <= year), "build_year"] = year
    grid.carriers["max_growth"] = np.inf


def date_assets(grid: pypsa.Network, study: Study) -> Iterator[str]:
    """A network without periods may give a lifetime only to spread a cost, with no year to count it from."""
    years = np.array([stage.year for stage in study.stages])
    for component in NOMINAL:
        static = grid.c[component].static
        undated = static.active & (static.build_year == 0) & (static.lifetime <= years[0])
        # An overnight cost needs its lifetime, so such an asset is dated to the first stage instead.
        starts_now = undated & static.overnight_cost.notna()
        lives_forever = undated & ~starts_now
        static.loc[lives_forever, "lifetime"] = np.inf
        static.loc[starts_now, "build_year"] = years[0]
        start = static.build_year.to_numpy()[:, None]
        end = (static.build_year + static.lifetime).to_numpy()[:, None]
        never_serves = static.active & ~((start <= years) & (years < end)).any(axis=1)

        yield from _note_on(
            component,
            static.index[lives_forever],
            singular="it has a lifetime but no build_year, and serves in every stage",
            plural="they have a lifetime but no build_year, and serve in every stage",
        )
        yield from _note_on(
            component,
            static.index[starts_now],
            singular="it has no build_year, and its life starts with the first stage",
            plural="they have no build_year, and their lives start with the first stage",
        )
        yield from _note_on(
            component,
            static.index[never_serves],
            singular="it serves in no stage, by its build_year and lifetime",
            plural="they serve in no stage, by their build_year and lifetime",
        )


def _note_on(component: str, names: pd.Index, singular: str, plural: str) -> Iterator[str]:
    """A note on some assets, if there are any."""
    if len(names):
        yield f"{component} {listing(names)}: {one_or_many(names, singular, plural)}."


def spread_overnight_costs(grid: pypsa.Network, timelines: list[Timeline]) -> None:
    """Turn each `overnight_cost` into the `capital_cost` that PyPSA makes of it over a stage's hours.

    A model of only some of the days, as in a replay, would otherwise count only their share of it.
    """
    years = np.array([timeline.steps.objective.sum() for timeline in timelines]) / HOURS_PER_YEAR
    for component, nominal in NOMINAL.items():
        static = grid.c[component].static
        priced = static[static.overnight_cost.notna()]
        names = priced.index[priced[f"{nominal}_extendable"]]
        if len(names) and not np.allclose(years, years[0]):
            raise InputError(
                f"{component} {listing(names)}: an overnight_cost needs periods that weigh the same number of hours; "
                "give a capital_cost instead"
            )
        if len(priced):
            yearly = priced.overnight_cost * annuity(priced.discount_rate, priced.lifetime)
            static.loc[priced.index, "capital_cost"] = yearly * years[0]
            static.loc[priced.index, "overnight_cost"] = np.nan
