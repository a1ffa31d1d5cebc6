"""The commands that check or convert a result: `validate` and `export`."""

from pathlib import Path

from pypsa_nwa import api
from pypsa_nwa.cli import terminal
from pypsa_nwa.cli.actions.arguments import open_result
from pypsa_nwa.errors import InputError
from pypsa_nwa.io.files.safe_writing import check_new, staged, write_csv, write_text
from pypsa_nwa.io.results import export as exporting
from pypsa_nwa.io.results import saving
from pypsa_nwa.io.results.folder import read_result
from pypsa_nwa.libraries import pandapower_import
from pypsa_nwa.report import validation_sections
from pypsa_nwa.report.html_page import render_page


def validate(folder: Path, ac: bool, n_minus_1: bool, out: Path | None) -> int:
    if out:
        check_new(out)
    with terminal.progress() as listener:
        validation = api.validate(folder, ac=ac, n_minus_1=n_minus_1, on_progress=listener)
    terminal.show(*validation_sections.checks(validation))
    if out:
        with staged(out) as draft:
            draft.mkdir()
            tables = {
                "dc": validation.dc.reset_index(),
                "outages": validation.outages,
                "ac": validation.ac,
                "overloads": validation.overloads,
                "islanding": validation.islanding,
            }
            for name, table in tables.items():
                if table is not None:
                    write_csv(table, draft / f"{name}.csv")
            write_text(draft / saving.REPORT, render_page(read_result(folder)[0], {"": validation}))
    return 0 if validation.passed else 1


def export(folder: Path, out: Path, stage: int | None, day: str | None, step: int | None) -> None:
    if out.suffix.lower() not in (".xlsx", ".json"):
        raise InputError(f"--out must end in .xlsx or .json, unlike {out}")
    result = open_result(folder)
    if out.suffix.lower() == ".json":
        net = exporting.to_pandapower(result, len(result.stages) if stage is None else stage, day, step)
        write_text(out, pandapower_import.pandapower().to_json(net))
    else:
        if stage is not None or day is not None or step is not None:
            raise InputError("a workbook holds the whole plan: --stage, --day and --step are for .json")
        with terminal.progress(phase="writing the workbook"):
            exporting.write_excel(result, out)
    terminal.say([f"Wrote {out}"])
