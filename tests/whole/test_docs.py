"""The code in the README, the docs and the examples runs, and the docs cover what is public."""

import json
import re
import runpy
from pathlib import Path

import pytest
from grids import deferral_case, grid, year_of

import pypsa_nwa as nwa
from pypsa_nwa.formulation import circuits, hook

ROOT = Path(__file__).parents[2]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def text(name):
    return (ROOT / name).read_text(encoding="utf-8")


def code_of(name):
    return re.findall(r"```python\n(.*?)```", text(name), re.S)


def example(name):
    return runpy.run_path(str(ROOT / "examples" / name))


def test_the_code_in_the_readme_runs(tmp_path):
    (code,), names = code_of("README.md"), {}
    exec(code, names)
    assert names["result"].lines.year.tolist() == [2035]
    assert names["result"].storage.p_mw.tolist() == pytest.approx([10])
    assert (tmp_path / "my-plan" / "report.html").is_file()


@pytest.mark.slow
def test_the_code_on_the_api_page_runs():
    """Its cap of 5 MW is below the 10 MW that would defer the circuit."""
    pages = {page.name for page in (ROOT / "docs").glob("*.md") if code_of(page)}
    assert pages == {"api.md", "contributing.md", "formulation.md", "tutorial.md"}
    names = dict(zip(("network", "study"), deferral_case(), strict=True), nwa=nwa)
    for code in code_of("docs/api.md"):
        exec(code, names)
        assert names.pop("result").total_cost == pytest.approx(1000)


@pytest.mark.filterwarnings("ignore:.*pd.MultiIndex")
def test_the_formulation_page_prints_its_constraint(capsys):
    (code,) = code_of("docs/formulation.md")
    exec(code, dict(zip(("network", "study"), deferral_case(), strict=True), nwa=nwa))
    assert "nwa_circuit_flow" in capsys.readouterr().out


def test_the_constraint_that_the_contributing_page_adds_binds(monkeypatch):
    """With no circuit allowed, the battery alone cannot carry the second stage."""
    (code,), names = code_of("docs/contributing.md"), {}
    exec(code, names)

    def add_both(*arguments):
        circuits.add_circuits(*arguments)
        names["add_circuit_build_limit"](*arguments)

    monkeypatch.setattr(hook, "add_circuits", add_both)
    monkeypatch.setattr(nwa.Study, "max_circuit_builds", 0, raising=False)
    with pytest.raises(nwa.InfeasibleError, match="stage 2"):
        nwa.plan(*deferral_case())


@pytest.mark.slow
def test_the_commands_of_the_tutorial_run_on_a_small_network(run, tmp_path):
    """Two lines of 100 MW carry a peak of about 130, which needs nothing until one of them may fail."""
    year = year_of(4, step="3h")
    n = grid("AB", [("AB 1", 0.1, 100), ("AB 2", 0.1, 100)], plants={"A": (500, 0)})
    n.set_snapshots(year.index)
    n.snapshot_weightings[:] = 3.0
    n.add("Load", "town", bus="B", p_set=140 * year.load)
    n.export_to_netcdf(tmp_path / "grid.nc")
    commands = re.findall(r"^pypsa-nwa (.*)", text("docs/tutorial.md"), re.M)
    assert [run(*command.split())[0] for command in commands] == [0] * 7
    first, secure = nwa.load_result("first"), nwa.load_result("secure")
    assert (first.total_cost, secure.total_cost > 0, len(secure.days)) == (0, True, 12)


@pytest.mark.slow
def test_the_notebook_runs(tmp_path):
    names = {}
    for cell in json.loads(text("examples/deferral.ipynb"))["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    above_the_line = (names["n"].loads_t.p_set.town - 100).clip(lower=0)
    battery = 250e3 * above_the_line.max() + 200e3 * above_the_line.sum()
    assert names["comparison"].non_wires.net == pytest.approx(20e6 * (1 - 1.08**-5) - battery)
    assert (tmp_path / "town.html").is_file()


def test_the_pandapower_example_runs():
    names = example("from_pandapower.py")
    assert set(names["result"].lines.stage) == {2}
    assert names["net"].res_line.loading_percent.max() <= 100 + 1e-6


@pytest.mark.slow
def test_the_example_of_a_given_plan_runs():
    """Its circuits are those of the reference plan without storage."""
    result = example("own_plan.py")["result"]
    assert result.costs["lines"] / 1e6 == pytest.approx(493.27, abs=0.005)
    assert result.costs["storage"] == pytest.approx((100 * 3e6 + 700 * 150e3) * 1.01 / 1.08**5)


def test_the_docs_cover_every_public_name_and_study_key():
    api, keys = text("docs/api.md"), text("docs/study.md")
    assert [name for name in nwa.__all__ if f"`{name}" not in api or not getattr(nwa, name).__doc__] == []
    parts = (nwa.Study, nwa.Stage, nwa.Days, nwa.Circuit, nwa.Technology, nwa.Site, nwa.Economics)
    assert [key for part in parts for key in part.model_fields if f"`{key}`" not in keys] == []
    for part, page in ((nwa.Security, "security"), (nwa.Flexibility, "options"), (nwa.Future, "hedging")):
        assert [key for key in part.model_fields if f"`{key}`" not in text(f"docs/{page}.md")] == []


def test_every_link_leads_to_a_file_and_a_heading():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for name, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text(page)):
            target = page.parent / name if name else page
            assert target.exists(), (page.name, name)
            if heading:
                titles = re.findall(r"^#+ (.*)", text(target), re.M)
                assert heading in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]
