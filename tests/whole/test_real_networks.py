"""Other people's networks, from the command line to the saved folder, with no edit to any file."""

import json

import pandapower as pp
import pandapower.networks
import pandas as pd
import pypsa
import pytest

import pypsa_nwa as nwa
from pypsa_nwa.libraries.quiet import quiet


def first_hour(run, network, tmp_path):
    """Each command that a new user runs. Returns the result as it reads back from its folder."""
    for command in (
        ["init", network, "--out", "study"],
        ["check", "study"],
        ["plan", "study", "--out", "plan", "--gap", 0.02, "--no-report"],
        ["validate", "plan", "--ac", "--n-1"],
        ["export", "plan", "--out", "plan.xlsx"],
        ["export", "plan", "--out", "peak.json"],
    ):
        code, _, errors = run(*command)
        assert (command[0], code, errors) == (command[0], 0, [])
    summary, result = json.loads((tmp_path / "plan" / "summary.json").read_text()), nwa.load_result(tmp_path / "plan")
    assert summary["gap"] <= 0.02
    assert result.total_cost == pytest.approx(summary["total_cost"])
    hours = result.network.snapshot_weightings.objective.groupby(level=0).sum()
    assert hours.tolist() == pytest.approx([8760] * 3)
    return result


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["ac-dc-meshed.nc", "storage-hvdc.nc", "pypsa-eur-belgium.nc", "pglib_opf_case118_ieee__api.m"]
)
def test_a_public_file_leads_to_a_plan(run, public, tmp_path, name):
    first_hour(run, public / "networks" / name, tmp_path)


@pytest.mark.skipif(pd.__version__ >= "3", reason="pandapower builds these nets only with pandas 2")
@pytest.mark.parametrize("name", ["case9", "create_cigre_network_hv"])
@pytest.mark.slow
def test_a_pandapower_net_leads_to_a_plan(run, tmp_path, name):
    with quiet():
        pp.to_json(getattr(pandapower.networks, name)(), str(tmp_path / "net.json"))
    first_hour(run, "net.json", tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ac-dc-meshed", "storage-hvdc", "pypsa-eur-belgium"])
def test_with_no_candidates_the_cost_is_that_of_plain_pypsa(public, name):
    """Weighing the snapshots up to a year multiplies it, capital costs and emission limits included."""
    n, study = nwa.load(public / "networks" / f"{name}.nc")
    with quiet():
        plain = pypsa.Network(public / "networks" / f"{name}.nc")
        plain.optimize(include_objective_constant=False, output_flag=False)
    assert nwa.plan(n, study).total_cost == pytest.approx(plain.objective, rel=1e-6)
    weighed = nwa.plan(n, study.replace(days={"weigh_to_year": True}))
    assert weighed.total_cost == pytest.approx(plain.objective * 8760 / n.snapshot_weightings.objective.sum(), rel=1e-6)
