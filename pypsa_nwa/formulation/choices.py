"""Which candidates go together, and what a stage may spend."""

import linopy
import numpy as np

from pypsa_nwa.formulation import storage
from pypsa_nwa.formulation.axes import Axes, axis, labelled
from pypsa_nwa.formulation.circuits import IN_SERVICE, newly_built
from pypsa_nwa.formulation.sparse_sums import weighted_sums
from pypsa_nwa.horizon.candidates.relations import rivals
from pypsa_nwa.horizon.setup import Setup
from pypsa_nwa.study.economics import storage_prices


def add_choices(m: linopy.Model, setup: Setup, axes: Axes) -> None:
    """A plan that is given has been checked against all of these."""
    if setup.given_plan is not None:
        return
    if len(setup.circuits):
        serves = 1 * m[IN_SERVICE].sel(number=1, drop=True)
        _build_at_most_one(m, setup, serves)
        _serve_only_together(m, setup, axes, serves)
        _renew_replacements(m, setup, axes, serves)
    _keep_budgets(m, setup, axes)


def _build_at_most_one(m: linopy.Model, setup: Setup, serves: linopy.LinearExpression) -> None:
    """If a candidate serves in any stage, none of its rivals serves in any."""
    names = setup.circuits.index
    members = [(name, group) for group in rivals(setup.horizon.grid, setup.study) for name in names.intersection(group)]
    if not members:
        return
    member = axis("member", range(len(members)))
    is_own = np.array([names == name for name, _ in members], float)
    is_rival = np.array([names.isin(group) for _, group in members]) - is_own
    rivals_serving = weighted_sums(serves, "circuit", is_rival, member).rename(stage="other_stage")
    m.add_constraints(weighted_sums(serves, "circuit", is_own, member) + rivals_serving <= 1, name="nwa_circuit_group")


def _serve_only_together(m: linopy.Model, setup: Setup, axes: Axes, serves: linopy.LinearExpression) -> None:
    """A candidate that requires one that cannot be built does not serve."""
    circuits = setup.circuits
    if circuits.requires.notna().any():
        requires = 1.0 * (circuits.requires.to_numpy()[:, None] == circuits.index.to_numpy())
        required = weighted_sums(serves, "circuit", requires, axes.circuit)
        has_row = labelled(circuits.requires.notna(), axes.stage, axes.circuit)
        m.add_constraints(serves <= required, name="nwa_circuit_requires", mask=has_row)


def _renew_replacements(m: linopy.Model, setup: Setup, axes: Axes, serves: linopy.LinearExpression) -> None:
    """The branch that was replaced does not come back, so its replacement is built again when it retires."""
    has_row = labelled(axes.stage > 1, axes.stage) & labelled(setup.circuits.replaces.notna(), axes.circuit)
    if has_row.any():
        m.add_constraints(serves >= serves.shift(stage=1).fillna(0), name="nwa_circuit_renewed", mask=has_row)


def _keep_budgets(m: linopy.Model, setup: Setup, axes: Axes) -> None:
    study = setup.study
    budgets = labelled(np.array([stage.budget for stage in study.stages], float), axes.stage)
    if budgets.isnull().all():
        return
    spending = []
    if len(setup.circuits):
        price_of = {circuit.name: circuit.price for circuit in study.circuits}
        prices = axes.by_circuit([price_of[name] for name in axes.circuit])
        spending.append((newly_built(m, setup, axes) * prices).sum(["circuit", "number"]))
    if len(setup.sites):
        by_technology = {technology.name: storage_prices(study, technology) for technology in study.storage}
        by_site = np.array([by_technology[name] for name in setup.sites.technology]).transpose(1, 2, 0)
        for name, prices in zip(storage.NEW, by_site, strict=True):
            spending.append((m[name] * labelled(prices, axes.stage, axes.site)).sum("site"))
    if spending:
        # In shares of the budget, the row suits the solver's tolerance.
        spent = linopy.merge(spending)
        unit = budgets.where(budgets > 0, abs(spent.coeffs).max().item() or 1.0)
        m.add_constraints(spent * (1 / unit) <= budgets.fillna(0) / unit, name="nwa_budget", mask=budgets.notnull())
