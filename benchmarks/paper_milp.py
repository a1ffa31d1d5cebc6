"""The MILP of Liang et al. (2024) as the paper writes it, given whole to HiGHS.

It has bus angles, one big-M pair for each candidate circuit, and a binary for each site and step.
The numbers in brackets are the paper's equations. It covers what the built-in cases use: one storage
technology, no retirement and no phase shift.

Usage: python benchmarks/paper_milp.py CASE GOAL SECONDS
Stops at the first plan that costs at most GOAL, and prints what it has as JSON.
"""

import json
import sys

import linopy
import numpy as np
import pandas as pd
import xarray as xr

import pypsa_nwa as nwa
from pypsa_nwa.study.economics import circuit_costs, storage_costs, yearly_factors


class Paper:
    """The model of a study, in MW, radians and millions."""

    def __init__(self, network, study):
        self.n, self.study, self.m = nwa.prepare(network, study).network, study, linopy.Model()
        self.n.calculate_dependent_values()
        self.steps, self.buses = pd.RangeIndex(len(self.n.snapshots), name="t"), self.n.buses.index.rename("bus")
        self.stages = pd.RangeIndex(len(study.stages), name="stage")
        self.stage = self.by_step(pd.factorize(self.n.snapshots.get_level_values(0))[0])
        days = np.tile(study.days.typical.day, len(self.stages))
        day = self.steps.to_series().groupby([self.stage.values, days])
        self.first = self.by_step(day.cumcount() == 0)
        self.before = np.where(self.first, day.transform("last"), self.steps - 1)
        self.angle = self.m.add_variables(coords=[self.steps, self.buses], name="angle")
        self.m.add_constraints(self.angle.isel(bus=0) == 0)  # [21]
        feeds, costs = zip(self.circuits(), self.generators(), self.storage(), strict=True)
        load = self.n.get_switchable_as_dense("Load", "p_set").T.groupby(self.n.loads.bus).sum().T
        load = xr.DataArray(load.reindex(columns=self.buses, fill_value=0).values, [self.steps, self.buses])
        self.m.add_constraints(self.branches() + sum(feeds) == load)  # [16]
        self.m.add_objective(sum(costs) / 1e6)  # [8]

    def by_step(self, values):
        return xr.DataArray(np.asarray(values), [self.steps])

    def at(self, buses):
        """1 where each entry of a series stands."""
        return xr.DataArray(
            1.0 * np.equal.outer(buses.to_numpy(str), self.buses.to_numpy(str)), [buses.index, self.buses]
        )

    def so_far(self, new):
        """The sum of what is new up to each step's stage."""
        return (new * (xr.DataArray(self.stages) <= self.stage)).sum("stage")

    def previous(self, variable):
        return variable.isel(t=self.before).to_linexpr().assign_coords(t=self.steps)

    def flow(self, table, name):
        """A flow for each row, how far it is from DC power flow, and what it feeds each bus."""
        flow, ends = self.m.add_variables(coords=[self.steps, table.index], name=name), self.at(table.bus0)
        ends = ends - self.at(table.bus1)
        across = (self.angle * ends).sum("bus").densify_terms()
        return flow, flow - across / table.x.to_xarray(), (flow * -ends).sum(table.index.name).densify_terms()

    def branches(self):
        table = pd.concat([self.n.lines, self.n.transformers], ignore_index=True).rename_axis("branch")
        flow, error, feeds = self.flow(table.assign(x=table.x_pu_eff), "flow")
        limit = (table.s_nom * table.s_max_pu).to_xarray()
        for constraint in (error == 0, flow <= limit, flow >= -limit):  # [17, 22]
            self.m.add_constraints(constraint)
        return feeds

    def circuits(self):
        each = [circuit for circuit in self.study.circuits for _ in range(circuit.max_new)]
        table = pd.DataFrame(map(dict, each)).rename_axis("circuit").eval("x = x_pu / 100")
        new = self.m.add_variables(coords=[table.index, self.stages], binary=True, name="new")
        self.m.add_constraints(new.sum("stage") <= 1)  # [15]
        flow, error, feeds = self.flow(table, "new_flow")
        # The paper's M is "extremely large". Half a turn is kinder to the solver.
        serves, big = self.so_far(new), (np.pi / table.x).to_xarray()
        for sign in (1, -1):
            self.m.add_constraints(sign * flow <= serves * table.rating_mw.to_xarray() * self.study.line_capacity)
            self.m.add_constraints(sign * error + serves * big <= big)  # [33]
        weights = yearly_factors(self.study.stages, self.study.economics.rate("operation"))
        prices = xr.DataArray([circuit_costs(self.study, circuit, weights) for circuit in each], new.coords)
        return feeds, (new * prices).sum()

    def generators(self):
        n, units = self.n, self.n.generators.rename_axis("unit")
        lower, upper = (
            xr.DataArray((n.get_switchable_as_dense("Generator", key) * units.p_nom).values, [self.steps, units.index])
            for key in ("p_min_pu", "p_max_pu")
        )
        output = self.m.add_variables(lower, upper, name="output")  # [24-26]
        for sign, key in ((1, "ramp_limit_up"), (-1, "ramp_limit_down")):  # [23]
            ramp = (units[key] * units.p_nom).to_xarray()
            change = sign * (output - self.previous(output))
            self.m.add_constraints(change <= ramp.fillna(0), mask=ramp.notnull() & ~self.first)
        weight = self.by_step(n.snapshot_weightings.objective.mul(n.investment_period_weightings.objective, level=0))
        penalty = weight * units.carrier.map(self.study.curtailment_penalty).fillna(0).to_xarray()
        cost = (output * (weight * units.marginal_cost.to_xarray() - penalty)).sum()
        all_curtailed = self.m.add_variables(1, 1, name="one") * float((penalty * upper).sum())
        return (output * self.at(units.bus)).sum("unit").densify_terms(), cost + all_curtailed

    def storage(self):
        (kind,), m, each = self.study.storage, self.m, [self.buses, self.stages]
        build = m.add_variables(coords=each, binary=True, name="build")
        mw, mwh = (m.add_variables(0, coords=each, name=name) for name in ("mw", "mwh"))
        charge, discharge, level = (m.add_variables(0, coords=self.angle.coords, name=name) for name in "cde")
        charging = m.add_variables(coords=self.angle.coords, binary=True, name="charging")
        power, energy, most = self.so_far(mw), self.so_far(mwh), kind.max_mw * (self.stage + 1)
        for constraint in (
            build.sum("bus") <= self.study.max_storage_builds,  # [14]
            *(mw <= kind.max_mw * build, mw >= kind.min_mw * build, mwh >= kind.min_mwh * build),
            *(mwh <= kind.max_hours * mw, mwh >= kind.min_hours * mw),
            *(charge <= power, discharge <= power),  # [27, 28]
            *(charge <= charging * most, discharge + charging * most <= most),  # [29]
            *(level <= kind.soc_max * energy, level >= kind.soc_min * energy),  # [30]
            level - self.previous(level) == kind.efficiency_store * charge - discharge / kind.efficiency_dispatch,
        ):
            m.add_constraints(constraint)
        per_mw, per_mwh = (xr.DataArray(prices, [self.stages]) for prices in storage_costs(self.study, kind))
        return discharge - charge, (mw * per_mw + mwh * per_mwh).sum()

    def solve(self, goal=-np.inf, seconds=np.inf):
        """The seconds that HiGHS took, its best cost and its bound."""
        highs = self.m.to_highspy()
        options = {"output_flag": False, "time_limit": seconds, "objective_target": goal / 1e6, "mip_rel_gap": 1e-7}
        for name, value in options.items():
            highs.setOptionValue(name, value)
        highs.run()
        info = highs.getInfo()
        cost, bound = 1e6 * info.objective_function_value, 1e6 * info.mip_dual_bound
        return {"seconds": highs.getRunTime(), "cost": cost, "bound": bound, "rows": highs.getNumRow()}


if __name__ == "__main__":
    print(json.dumps(Paper(*nwa.load(sys.argv[1])).solve(*map(float, sys.argv[2:]))))
