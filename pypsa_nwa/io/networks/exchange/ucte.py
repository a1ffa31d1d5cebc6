"""A UCTE-DEF file as a PyPSA network."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pypsa

from pypsa_nwa.errors import InputError, refuse
from pypsa_nwa.io.files.text import read_text
from pypsa_nwa.io.networks.exchange.converted import converting, from_converted
from pypsa_nwa.io.networks.pandapower.branches import IMPEDANCE_RATING
from pypsa_nwa.io.networks.pandapower.elements import element_names, number_column
from pypsa_nwa.libraries.networks import BUS_ALIASES, note

# What the converter fills in for a line without a current limit, and for a transformer without a rated power.
_NO_LIMIT_KA = 9999
_NO_RATED_MVA = 1001


def read_ucte(path: Path, encoding: str | None = None) -> pypsa.Network:
    """The network of a `.uct` file."""
    notes: list[str] = []
    rows = [row for row in read_text(path, encoding, notes=notes).split("\n") if row.strip()]
    if "##N" not in map(str.strip, rows):
        raise InputError(f"{path.name}: there is no block of nodes, '##N', so this is no UCTE file")
    with converting(f"{path.name}: pandapower cannot read this as a UCTE file"):
        net, blocks = _convert(rows, path.name)
    names = net.bus["name"].fillna("").str.strip()
    if names.duplicated().any() or (names == "").any():
        net.bus["name"] = net.bus.ucte_name
    unrated_lines = _rate_lines(net)
    unrated_trafos = _rate_transformers(net)
    net.name = path.stem
    n = from_converted(net)
    _alias_node_codes(n, net)
    note(n, "These lines have no current limit, so pandapower's placeholder of 9,999 kA is left out", unrated_lines)
    note(
        n,
        "These transformers have neither a current limit nor a rated power, and their 1,001 MVA is a placeholder",
        unrated_trafos,
    )
    nodes = blocks["N"]
    limited = nodes.node[(nodes[["min_p_gen", "max_p_gen"]].fillna(0) != 0).any(axis=1)]
    note(n, "The limits on generation at these nodes are left out, as in pandapower's converter", limited)
    for block, content in (("TT", "impedances by tap position"), ("E", "scheduled exchanges")):
        if len(blocks[block]):
            note(n, f"{path.name}: the block ##{block}, of {content}, is left out.")
    for text in notes:
        note(n, text)
    return n


def _convert(rows: list[str], file_name: str) -> tuple[Any, dict[str, Any]]:
    """What pandapower's `from_ucte` gives, with the current limits of impedances, and the file's blocks."""
    from pandapower.converter.ucte.ucte_converter import UCTE2pandapower
    from pandapower.converter.ucte.ucte_parser import UCTEParser

    with tempfile.TemporaryDirectory() as folder:
        # The parser opens a file in the system's own encoding, and fails on text above the first block.
        copy = Path(folder) / "grid.uct"
        copy.write_text("\n".join(["##C", *rows]), errors="replace")
        parser = UCTEParser(str(copy))
        parser.parse_file()
    blocks = parser.get_data()
    nodes = blocks["N"].node
    problems = [f"{file_name}: the node '{node}' is there twice" for node in nodes[nodes.duplicated()]]
    for block in ("L", "T"):
        for ends in (blocks[block].node1, blocks[block].node2):
            problems += [f"{file_name}, ##{block}: there is no node '{node}'" for node in ends[~ends.isin(nodes)]]
    refuse(problems)
    # The converter drops a load or a unit if its reactive power is blank.
    for column in ("q_load", "q_gen"):
        blocks["N"][column] = blocks["N"][column].fillna(0.0)
    converter = UCTE2pandapower(slack_as_gen=True, clip_small_x_values=False)
    # The converter fills the columns that its net already has.
    converter.net.impedance["i"] = np.nan
    return converter.convert(blocks), blocks


def _rate_lines(net: Any) -> list[str]:
    """Rate lines and impedances by the file's current limits alone. Returns the lines that have none."""
    amperes = number_column(net.impedance, "i", 0)
    net.impedance[IMPEDANCE_RATING] = np.sqrt(3) * amperes / 1000 * net.impedance.from_bus.map(net.bus.vn_kv)
    unrated = net.line.max_i_ka == _NO_LIMIT_KA
    net.line.loc[unrated, "max_i_ka"] = 0.0
    return list(element_names(net, "line")[unrated])


def _rate_transformers(net: Any) -> list[str]:
    """A transformer without a current limit has its rated power. Returns those that have neither."""
    no_limit = number_column(net.trafo, "df", 0) <= 0
    net.trafo.loc[no_limit, "df"] = 1.0
    return list(element_names(net, "trafo")[no_limit & (net.trafo.sn_mva == _NO_RATED_MVA)])


def _alias_node_codes(n: pypsa.Network, net: Any) -> None:
    """Let a study name a bus by its node code too."""
    aliases = n.meta[BUS_ALIASES]
    for code, name in zip(net.bus.ucte_name.str.strip(), element_names(net, "bus"), strict=True):
        if code not in n.buses.index:
            aliases.setdefault(code, aliases.get(name, name))
