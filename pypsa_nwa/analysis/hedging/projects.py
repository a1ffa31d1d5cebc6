"""A plan as the sizes of its projects, which are easy to compare and to change one by one."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from pypsa_nwa.horizon.candidates.fitting import circuit_table, site_table
from pypsa_nwa.study.economics import service_matrix
from pypsa_nwa.study.plan import Plan
from pypsa_nwa.study.schema import Study

CIRCUIT, STORAGE, FLEXIBILITY = "circuit", "storage", "flexibility"
# Sizes that differ by less than this share are the same but for the solver's tolerance.
_SAME_SIZE = 1e-4
# A sum of sizes may be off by this share.
_ROUNDING = 1e-12


class Project(NamedTuple):
    """`name` is that of a candidate, a technology or a contract. A circuit has no `bus`."""

    stage: int
    kind: str
    name: str
    bus: str = ""


class Size(NamedTuple):
    """Each kind of project leaves at 0 what it does not have."""

    circuits: int = 0
    p_mw: float = 0.0
    e_mwh: float = 0.0


Projects = dict[Project, Size]


def projects_of(plan: Plan) -> Projects:
    """Those of a fitted plan."""
    projects = {}
    for row in plan.lines.itertuples():
        projects[Project(int(row.stage), CIRCUIT, row.candidate)] = Size(int(row.circuits))
    for row in plan.storage.itertuples():
        projects[Project(int(row.stage), STORAGE, row.technology, row.bus)] = Size(0, float(row.p_mw), float(row.e_mwh))
    for row in plan.flexibility.itertuples():
        projects[Project(int(row.stage), FLEXIBILITY, row.name, row.bus)] = Size(0, float(row.p_mw))
    return projects


def table_of(projects: Projects) -> pd.DataFrame:
    """One row for each project, in order."""
    rows = [(*project, *size) for project, size in sorted(projects.items())]
    return pd.DataFrame(rows, columns=[*Project._fields, *Size._fields])


def as_plan(projects: Projects) -> Plan:
    """The plan that builds them."""
    table = table_of(projects)
    lines, storage, contracts = (table[table.kind == kind] for kind in (CIRCUIT, STORAGE, FLEXIBILITY))
    return Plan(
        lines.rename(columns={"name": "candidate"})[["stage", "candidate", "circuits"]],
        storage.rename(columns={"name": "technology"})[["stage", "bus", "technology", "p_mw", "e_mwh"]],
        contracts[["stage", "name", "p_mw"]],
    )


def up_to(stage: int, projects: Projects) -> Projects:
    """Those of the first stages."""
    return {project: size for project, size in projects.items() if project.stage <= stage}


def differences(a: Projects, b: Projects) -> list[Project]:
    """The projects whose sizes differ."""
    return sorted(
        project
        for project in a.keys() | b.keys()
        if not np.allclose(a.get(project, Size()), b.get(project, Size()), rtol=_SAME_SIZE, atol=0)
    )


def largest_of(plans: list[Projects], study: Study, stages: int) -> Projects:
    """The builds by which each of the first `stages` has in service what any plan has. `study` must be fitted."""
    circuits, sites = circuit_table(study), site_table(study).set_index(["technology", "bus"])
    largest: Projects = {}
    for kind, name, bus in sorted({(each.kind, each.name, each.bus) for projects in plans for each in projects}):
        builds = [Project(stage, kind, name, bus) for stage in range(1, stages + 1)]
        site = sites.loc[name, bus] if kind == STORAGE else None
        # A contract lasts for its own stage.
        life = circuits.lifetime[name] if kind == CIRCUIT else 1 if site is None else site.lifetime
        for project, serves in zip(builds, service_matrix(study.stages, life)[:stages, :stages], strict=True):
            there, *others = (serves @ [each.get(build, Size()) for build in builds] for each in (largest, *plans))
            needed = np.max(others, axis=0)
            count, mw, mwh = np.where(there < needed * (1 - _ROUNDING), needed - there, 0.0)
            if site is not None and (mw or mwh):
                mw = max(mw, site.min_mw, max(mwh, site.min_mwh) / site.max_hours)
                mwh = max(mwh, site.min_mwh, mw * site.min_hours)
            largest = _with_size(largest, project, Size(round(count), float(mw), float(mwh)))
    return largest


def steps_toward(start: Projects, goal: Projects) -> Iterator[Projects]:
    """`start` with one project changed: by one circuit, or to its size in `goal`, or else halfway there."""
    halfway = []
    for project in differences(start, goal):
        here, there = start.get(project, Size()), goal.get(project, Size())
        if project.kind == CIRCUIT:
            yield _with_size(start, project, Size(here.circuits + (1 if there > here else -1)))
        else:
            yield _with_size(start, project, there)
            halfway.append(
                _with_size(start, project, Size(0, (here.p_mw + there.p_mw) / 2, (here.e_mwh + there.e_mwh) / 2))
            )
    yield from halfway


def _with_size(projects: Projects, project: Project, size: Size) -> Projects:
    return {key: value for key, value in {**projects, project: size}.items() if any(value)}


def circuits_by(stage: int, candidate: str, projects: Projects) -> int:
    """How many circuits of a candidate have been built by then."""
    return sum(projects.get(Project(each, CIRCUIT, candidate), Size()).circuits for each in range(1, stage + 1))


def continued(commitment: Projects, stages: int, model: Projects, last_stage: int) -> Projects:
    """`commitment`, which has the first `stages`, and then what it takes to catch up with the plan `model`."""
    projects = dict(commitment)
    sites = {(project.name, project.bus) for project in commitment if project.kind == STORAGE}
    for project, size in sorted(model.items()):
        later = project._replace(stage=max(project.stage, stages + 1))
        if later.stage > last_stage:
            continue
        if project.kind == CIRCUIT:
            lacking = circuits_by(later.stage, project.name, model) - circuits_by(later.stage, project.name, projects)
            if lacking > 0:
                projects[later] = Size(lacking)
        elif later == project or (project.kind == STORAGE and (project.name, project.bus) not in sites):
            projects[later] = size
    return projects
