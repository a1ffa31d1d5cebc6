"""Hands the linopy model to the solvers as matrices, and takes their solution back."""

import copy
import gc
from dataclasses import replace

import linopy
import numpy as np
import pandas as pd
from linopy.constants import Result, Status
from linopy.constants import Solution as LinopySolution
from scipy import sparse

from pypsa_nwa.errors import InputError
from pypsa_nwa.formulation import circuits, flexibility, storage
from pypsa_nwa.formulation.exclusivity import Switch
from pypsa_nwa.formulation.hook import Written
from pypsa_nwa.formulation.pypsa_model import balance_names
from pypsa_nwa.formulation.year_levels import MIDNIGHT
from pypsa_nwa.horizon.candidates.given_plan import contracted_mw, in_service, new_circuits, new_storage
from pypsa_nwa.horizon.setup import Setup
from pypsa_nwa.libraries.networks import copy_results
from pypsa_nwa.planning.secured_steps import secured_stages
from pypsa_nwa.solve.problem import Problem, Solution
from pypsa_nwa.study.plan import Plan

# Without typical days, steps that nothing ties together are solved this many at a time.
_STEPS_PER_BLOCK = 24
_STORAGE_OPERATION = ("StorageUnit-", "Store-", "nwa_storage_", "nwa_flexibility_")


class Matrices:
    """A model's `problem`, and the way from its columns and rows back to labels and names."""

    def __init__(self, setup: Setup, model: linopy.Model, written: Written) -> None:
        _refuse_nonlinear(model)
        self.setup, self.model = setup, model
        self._network_of_model = setup.network
        self._kept_columns: dict[str, np.ndarray] = {}
        data = model.matrices
        self._vlabels = data.vlabels
        self._column = _positions(data.vlabels, model.shape[1])
        self._row = _positions(data.clabels, model.shape[0])
        matrix = sparse.csr_array(data.A)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        self.balances = self._balances()
        stage, block, step = self._times_of_columns()
        self.secured_stages = secured_stages(setup, model, *written.security, self._column) if written.security else []
        self.problem = Problem(
            matrix=matrix,
            row_lower=np.where(data.sense == "<", -np.inf, data.b),
            row_upper=np.where(data.sense == ">", np.inf, data.b),
            cost=data.c,
            lower=data.lb,
            upper=data.ub,
            integer=data.vtypes != "C",
            stage=stage,
            block=block,
            step=step,
            balances=self.balances.index.to_numpy(),
            switches=self._switch_columns(written.switches),
            ladders=self._circuit_columns(),
            secured=() if setup.writes_out_outages else tuple(stage.steps for stage in self.secured_stages),
        )
        if len(setup.circuits):
            parts = self._column[model[circuits.FLOW].labels.transpose("snapshot", "circuit", "count").to_numpy()]
            self.problem = replace(self.problem, flow_parts=parts, flow_limits=setup.limits.to_numpy(float))

    def columns(self, name: str) -> np.ndarray:
        """The columns of a variable, in its own shape."""
        if name in self._kept_columns:
            return self._kept_columns[name]
        return self._column[self.model[name].labels.to_numpy()]

    def rows(self, name: str, *dims: str) -> np.ndarray:
        """The rows of a constraint, by `dims`; -1 where it has none."""
        return self._row[self.model.constraints[name].labels.transpose(*dims).to_numpy()]

    def drop_model(self) -> None:
        """Free the memory of the linopy model. Only `problem`, and the columns of investments, can be read then."""
        names = [name for name, variable in self.model.variables.items() if "snapshot" not in variable.dims]
        self._kept_columns = {name: self.columns(name) for name in names}
        del self.model, self._network_of_model.model
        # A network and its model refer to each other, so only a collection frees them.
        gc.collect()

    def by_snapshot(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows and the columns of each snapshot, side by side; -1 where it lacks one that others have."""
        tables = []
        for parts, positions in ((self.model.constraints, self._row), (self.model.variables, self._column)):
            labels = [part.labels for _, part in parts.items() if "snapshot" in part.labels.dims]
            arrays = [each.transpose("snapshot", ...).to_numpy().reshape(len(self.setup.steps), -1) for each in labels]
            tables.append(positions[np.hstack(arrays)])
        return tables[0], tables[1]

    def for_other_days(self, setup: Setup, problem: Problem) -> "Matrices":
        """These matrices for as many other days, whose `problem` has the same rows and columns."""
        other = copy.copy(self)
        other.setup, other.problem = setup, problem
        return other

    def output_columns(self, names: pd.Index) -> np.ndarray:
        """The columns of some generators' output, by snapshot; -1 where they are out of service."""
        labels = self.model["Generator-p"].labels.transpose("snapshot", "name")
        return self._column[labels.reindex(name=list(names), fill_value=-1).to_numpy()]

    def by_bus(self, rows: np.ndarray, missing: float) -> pd.DataFrame:
        """A value for each row of the problem, picked out for the balances, by snapshot and bus."""
        n = self.setup.network
        table = np.full((len(n.snapshots), len(n.buses)), missing)
        table[self.balances.snapshot, n.buses.index.get_indexer(self.balances.bus)] = rows[self.balances.index]
        return pd.DataFrame(table, n.snapshots, n.buses.index)

    def _switch_columns(self, switches: list[Switch]) -> np.ndarray:
        """A row for each switch, with the columns of its binary, its charge and its discharge."""
        if not switches:
            return np.zeros((0, 3), int)
        labels = [np.column_stack([switch.charging, switch.charge, switch.discharge]) for switch in switches]
        return self._column[np.concatenate(labels)]

    def _circuit_columns(self) -> np.ndarray:
        """The columns of the circuits' binaries, by stage, candidate and number."""
        if self.setup.circuits.empty:
            return np.zeros((len(self.setup.study.stages), 0, 1), int)
        return self.columns(circuits.IN_SERVICE)

    def _times_of_columns(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each column's stage, block of steps and step, or -1 where it has none."""
        steps = self.setup.steps
        days = steps.block
        if not self.setup.study.days.separate:
            days = steps.groupby([steps.block, steps.step // _STEPS_PER_BLOCK]).ngroup()
        stage, block, step = np.full((3, len(self._vlabels) + 1), -1)
        for name, variable in self.model.variables.items():
            if variable.sizes.get("snapshot") == len(steps):
                columns = self._column[variable.labels.transpose(..., "snapshot").to_numpy()]
                stage[columns], block[columns] = steps.stage.to_numpy() - 1, days.to_numpy()
                if not name.startswith(_STORAGE_OPERATION):
                    step[columns] = np.arange(len(steps))
            elif MIDNIGHT in variable.dims:
                columns = self._column[variable.labels.transpose(..., MIDNIGHT).to_numpy()]
                stage[columns], block[columns] = self.setup.midnights.stage - 1, self.setup.midnights.block
            elif variable.sizes.get("stage") == len(self.setup.study.stages):
                columns = self._column[variable.labels.transpose(..., "stage").to_numpy()]
                stage[columns] = np.arange(variable.sizes["stage"])
        # The spare last entry took the values of the variables that are absent.
        return stage[:-1], block[:-1], step[:-1]

    def _balances(self) -> pd.DataFrame:
        """The `snapshot` position and `bus` of each nodal balance, by row."""
        parts = []
        for name in balance_names(self.model):
            labels = self.model.constraints[name].labels.transpose("snapshot", "name")
            rows = self._row[labels.to_numpy()]
            snapshot, bus = np.nonzero(rows >= 0)
            parts.append(pd.DataFrame({"snapshot": snapshot, "bus": labels["name"].to_numpy()[bus]}, rows[rows >= 0]))
        return pd.concat(parts)

    def start(self, plan: Plan) -> np.ndarray:
        """A fitted plan as values of the investment columns, with NaN in every other column."""
        setup, stages = self.setup, len(self.setup.study.stages)
        values = np.full(len(self._vlabels), np.nan)
        if len(setup.circuits):
            count = in_service(setup.study, setup.circuits, new_circuits(plan, setup.circuits, stages))
            ladders = self.problem.ladders
            values[ladders] = count[:, :, None] > np.arange(ladders.shape[2])
        if len(setup.sites):
            new = new_storage(plan, setup.sites, stages)
            values[self.columns(storage.BUILD)] = new.any(axis=0)
            for i in range(2):
                values[self.columns(storage.NEW[i])] = new[i]
                values[self.columns(storage.TOTAL[i])] = in_service(setup.study, setup.sites, new[i])
        if len(setup.contracts):
            values[self.columns(flexibility.CONTRACTED)] = contracted_mw(plan, setup.contracts, stages)
        return values

    def solved_values(self) -> np.ndarray:
        """The solution that some other solver has left in the model, by column."""
        values = np.zeros(len(self._vlabels) + 1)
        for name, variable in self.model.variables.items():
            values[self.columns(name)] = variable.solution.transpose(*variable.dims).to_numpy()
        return np.nan_to_num(values[:-1])

    def write_back(self, solution: Solution) -> None:
        """Put a solution into the model, and from there into its network, as a solver of linopy's would."""
        n, primal = self._network_of_model, np.full(self.model.shape[1], np.nan)
        primal[self._vlabels] = solution.values
        status = Status.from_termination_condition("optimal")
        self.model.assign_result(Result(status, LinopySolution(primal, objective=solution.cost)))
        n.optimize.assign_solution()
        for name in n.global_constraints.index:
            if (limit := f"GlobalConstraint-{name}") in self.model.constraints:
                row = self._row[self.model.constraints[limit].labels.item()]
                n.global_constraints.loc[name, "mu"] = solution.duals[row]
        if n is not self.setup.network:
            copy_results(n, self.setup.network)


def _refuse_nonlinear(model: linopy.Model) -> None:
    """A user's hook can add things that our solvers would leave out."""
    indicators = [name for name, constraint in model.constraints.items() if constraint.is_indicator]
    special = [*model.semi_continuous, *model.variables.sos, *indicators]
    if model.is_quadratic or model.objective.sense != "min" or special:
        cause = f" ({special[0]})" if special else ""
        raise InputError(
            f"the model is not a linear minimisation{cause}: solve it with a solver of your own through prepare()"
        )


def _positions(labels: np.ndarray, count: int) -> np.ndarray:
    """Position by label. The spare last entry sends the label -1 to the position -1."""
    positions = np.full(count + 1, -1)
    positions[labels] = np.arange(len(labels))
    return positions
