"""The files of a result folder. docs/results.md describes them."""

import json
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import pypsa

from pypsa_nwa.errors import InputError, refuse
from pypsa_nwa.horizon.candidates.given_plan import fit_plan
from pypsa_nwa.io.files.safe_writing import write_csv
from pypsa_nwa.io.files.text import read_text
from pypsa_nwa.io.networks.pypsa.netcdf_writing import write_netcdf
from pypsa_nwa.io.networks.pypsa.reading import read_netcdf
from pypsa_nwa.io.results.damage import digest, plan_damage, summary_damage, table_damage
from pypsa_nwa.io.studies.study_file import read_saved_study, save_study
from pypsa_nwa.io.studies.study_tables import read_plan
from pypsa_nwa.libraries.networks import ties
from pypsa_nwa.libraries.quiet import quiet
from pypsa_nwa.planning.extract import costed_plan
from pypsa_nwa.planning.outcome.curtailment import curtailment_table
from pypsa_nwa.planning.outcome.extendable_assets import CAPITAL, with_generation_parts
from pypsa_nwa.planning.outcome.security import CAUSE_TYPES, RESPONSE_TYPES, SecurityResult, typed_table
from pypsa_nwa.planning.reserves import reserve_table
from pypsa_nwa.planning.result import SUMMARY_FIELDS, Replay, Result, Status, summary_of
from pypsa_nwa.study.schema import Study
from pypsa_nwa.study.versions import NEWEST_FORMAT, result_version
from pypsa_nwa.validation.verdicts import outage_summary

_NETWORKS = ("network.nc", "study.nc")
# Further decimals of a price are the solver's noise.
_PRICE_DECIMALS = 6


def _columns(table: pd.DataFrame) -> dict[str, list[Any]]:
    return dict(table.astype(object).where(table.notna(), None).to_dict("list"))


def write_json(data: dict[str, Any], path: Path, indent: int | None = 2) -> None:
    """Write strict JSON with the format's version first. It is 1 unless `data` gives another."""
    path.write_text(
        json.dumps({"format_version": 1, **data}, indent=indent, allow_nan=False) + "\n",
        encoding="utf-8",
    )


def read_json(path: Path) -> dict[str, Any]:
    """Read what `write_json` wrote, unless a later release did."""
    text = read_text(path)
    try:
        data = dict(json.loads(text))
        newer = data["format_version"] > NEWEST_FORMAT
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path}: this file is damaged ({error})") from None
    if newer:
        raise InputError(
            f"{path}: format_version {data['format_version']} is newer than this release reads; upgrade pypsa-nwa"
        )
    return data


def _tables(result: Result) -> dict[str, pd.DataFrame]:
    tables = {
        "lines": result.lines,
        "storage": result.storage,
        "assets": result.assets,
        "costs": result.stages.reset_index(),
        "curtailment": result.curtailment,
        "prices": flat_prices(result),
    }
    if result.study.flexibility:
        tables["flexibility"] = result.flexibility
    if result.days is not None:
        tables["days"] = result.days
    return {**tables, **security_tables(result)}


def security_tables(result: Result) -> dict[str, pd.DataFrame]:
    """The tables that only a study with outages has."""
    if result.security is None:
        return {}
    return {"causes": result.security.causes, "reserves": reserve_table(result), "responses": result.security.responses}


def write_result(result: Result, folder: Path, outages: pd.DataFrame | None = None) -> None:
    """Write everything that `load_result` needs, and the tables for spreadsheets, into a folder that exists.

    `outages` are the verdicts of its check, if it has any.
    """
    tables = _tables(result)
    for name, table in tables.items():
        write_csv(table, folder / f"{name}.csv")
    detail_tables = {
        "stages": tables["costs"],
        "curtailment": result.curtailment,
        "steps": result.steps,
        "progress": result.progress,
    }
    if result.days is not None:
        detail_tables["days"] = result.days
    with quiet():
        write_netcdf(result.network, folder / "network.nc")
    save_study(result.source, result.study, folder / "study.nc")
    details: dict[str, Any] = {name: _columns(table) for name, table in detail_tables.items()}
    if result.security:
        details["security"] = {
            key: _columns(value) if isinstance(value, pd.DataFrame) else value
            for key, value in vars(result.security).items()
        }
    details["summary"] = {"status": str(result.status), **{key: getattr(result, key) for key in SUMMARY_FIELDS}}
    if result.cost_of_nothing is not None:
        details["summary"]["cost_of_nothing"] = result.cost_of_nothing
    if result.is_last_resort:
        details["summary"]["is_last_resort"] = True
    details["sha256"] = {name: digest(folder / name) for name in (*_NETWORKS, *(f"{key}.csv" for key in tables))}
    write_json(details, folder / "details.json", indent=None)
    if result.replay:
        (folder / "replay").mkdir()
        write_replay(result.replay, folder / "replay")
    version = result_version(result.study, holds_angles=len(ties(result.network)) > 0)
    summary = {"format_version": version, **summary_of(result)}
    if outages is not None:
        summary["outages"] = outage_summary(outages)
    write_json(summary, folder / "summary.json")


def flat_prices(result: Result) -> pd.DataFrame:
    """The prices with their stage, day and step as columns."""
    return pd.concat([result.steps, result.prices.round(_PRICE_DECIMALS).reset_index(drop=True)], axis=1)


def write_replay(replay: Replay, folder: Path) -> None:
    """Write a replay into a folder that exists."""
    tables = {"days": replay.days, "stages": replay.stages.reset_index()}
    for name, table in tables.items():
        write_csv(table, folder / f"{name}.csv")
    data: dict[str, Any] = {
        "total_cost": replay.total_cost,
        "relaxed_cost": replay.relaxed_cost,
        "notes": list(replay.notes),
    }
    for name, table in tables.items():
        data[name] = _columns(table)
    write_json(data, folder / "replay.json", indent=None)


def load_result(folder: str | PathLike[str]) -> Result:
    """Open a result folder, with its latest replay if it has any. A folder whose files disagree is refused."""
    result, damage = read_result(folder)
    refuse(f"{folder}: the result is damaged: {text}" for text in damage)
    return result


def read_result(folder: str | PathLike[str]) -> tuple[Result, list[str]]:
    """The result in a folder even if its files disagree, and each way in which they do."""
    path = Path(folder)
    if not path.exists():
        raise InputError(f"{path}: no such folder")
    if not (path / "summary.json").is_file():
        raise InputError(f"{path}: not a result folder, as it has no summary.json")
    summary = read_json(path / "summary.json")
    details = read_json(path / "details.json")
    changed = _changed_files(path, details.get("sha256", {}))
    damage = [f"{name} is not the file that was saved with details.json" for name in _NETWORKS if name in changed]
    try:
        source, study = read_saved_study(path / "study.nc")
        with quiet():
            network = read_netcdf(path / "network.nc")
        plan = fit_plan(source, study, read_plan(path, list(source.buses.index)))
        costed = costed_plan(plan, study, network)
    except InputError as error:
        raise InputError(*(f"{path}: the result is damaged: {text}" for text in [*damage, *error.problems])) from None
    except IndexError:
        raise InputError(f"{path}: the result is damaged: network.nc lacks the stages of study.nc") from None
    replay_file = _latest_replay_file(path)
    try:
        stages, steps, curtailment = _saved_tables(details, network, study)
        result = Result(
            **{key: summary[key] for key in SUMMARY_FIELDS},
            status=Status(summary["status"]),
            notes=tuple(summary["notes"]),
            cost_of_nothing=summary.get("cost_of_nothing"),
            is_last_resort=summary.get("is_last_resort", False),
            **vars(costed),
            stages=stages,
            curtailment=curtailment,
            steps=steps,
            progress=pd.DataFrame(details["progress"]).astype({"cost": float, "bound": float}),
            network=network,
            source=source,
            study=study,
            replay=_replay_from_json(read_json(replay_file)) if replay_file else None,
            days=pd.DataFrame(details["days"]) if study.days.whole_year else None,
            security=_security_from_json(details["security"]) if "security" in details else None,
        )
        damage += _disagreements(path, result, summary, details, changed)
        if result.replay and replay_file:
            damage += _replay_damage(replay_file.parent, result.replay)
    except (KeyError, ValueError, TypeError, AttributeError) as error:
        cause = "; ".join(damage) or f"summary.json, details.json or a replay does not fit the rest ({error!r})"
        raise InputError(f"{path}: the result is damaged: {cause}") from None
    for file in path.glob("replay*/days.csv"):
        if not file.with_name("replay.json").is_file():
            damage.append(f"{file.parent.name}/replay.json is missing")
    return result, damage


def _changed_files(folder: Path, checksums: dict[str, str]) -> list[str]:
    """The names of the files that are missing, or differ from what was saved."""
    changed = []
    for name, checksum in checksums.items():
        if not (folder / name).is_file() or digest(folder / name) != checksum:
            changed.append(name)
    return changed


def _latest_replay_file(folder: Path) -> Path | None:
    """Replay folders are numbered, so a longer name is a later one."""
    files = folder.glob("replay*/replay.json")
    return max(files, key=lambda file: (len(file.parent.name), file.parent.name), default=None)


def _saved_tables(
    details: dict[str, Any], network: pypsa.Network, study: Study
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The stages, steps and curtailment in details.json, with what an earlier release did not save."""
    stages = pd.DataFrame(details["stages"]).set_index("stage")
    steps = pd.DataFrame(details["steps"])
    curtailment = pd.DataFrame(details["curtailment"])
    if CAPITAL not in stages:
        # The release that wrote this did not count the curtailment of units with a token cost either.
        with quiet():
            stages = with_generation_parts(stages, network)
            curtailment = curtailment_table(network, study, steps)
    return stages, steps, curtailment


def _replay_damage(folder: Path, replay: Replay) -> Iterator[str]:
    for name, table in (("days.csv", replay.days), ("stages.csv", replay.stages.reset_index())):
        yield from table_damage(folder / name, f"{folder.name}/{name}", table)


def _disagreements(
    path: Path, result: Result, summary: dict[str, Any], details: dict[str, Any], changed: list[str]
) -> Iterator[str]:
    """Compare the files with each other. Earlier releases saved no checksums, so all their tables are read."""
    yield from plan_damage(result)
    recomputed = summary_of(result)
    expected = {key: recomputed[key] for key in ("study", "currency", "total_cost", "gap", "costs")}
    yield from summary_damage(summary, {**expected, **details.get("summary", {})})
    if "sha256" in details:
        if not changed:
            return
        tables = {name: table for name, table in _tables(result).items() if f"{name}.csv" in changed}
    else:
        tables = {"costs": pd.DataFrame(details["stages"]), "curtailment": pd.DataFrame(details["curtailment"])}
        tables["prices"] = flat_prices(result)
    for name, table in tables.items():
        # These are read as the plan, in any order of rows, and their costs are worked out again.
        if name not in ("lines", "storage", "flexibility"):
            yield from table_damage(path / f"{name}.csv", f"{name}.csv", table)


def _replay_from_json(data: dict[str, Any]) -> Replay:
    return Replay(
        pd.DataFrame(data["days"]),
        pd.DataFrame(data["stages"]).set_index("stage"),
        data["total_cost"],
        data["relaxed_cost"],
        tuple(data.get("notes", ())),
    )


def _security_from_json(data: dict[str, Any]) -> SecurityResult:
    responses, causes = typed_table(data["responses"], RESPONSE_TYPES), typed_table(data["causes"], CAUSE_TYPES)
    return SecurityResult(responses, causes, data["cost_without_outages"], data["bound_without_outages"])
