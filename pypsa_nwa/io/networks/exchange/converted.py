"""Runs one of pandapower's converters, and tells real limits from placeholders in the net that it makes."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.errors import InputError, NwaError
from pypsa_nwa.io.networks.pandapower.elements import element_names, number_column
from pypsa_nwa.io.networks.pandapower.net import from_pandapower
from pypsa_nwa.libraries import pandapower_import
from pypsa_nwa.libraries.networks import note
from pypsa_nwa.libraries.quiet import quiet

# So many lines do not have one rating by chance.
_FEWEST_ALIKE = 10
# No line or transformer carries this much.
_IMPOSSIBLE_KA = 50


@contextmanager
def converting(failure: str, advice: str = "") -> Iterator[None]:
    """Silence a converter, whose loggers are not pandapower's, and turn its errors into a refusal."""
    pandapower_import.pandapower()
    disabled = logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        with quiet():
            yield
    except NwaError:
        raise
    except Exception as error:
        raise InputError(f"{failure} ({type(error).__name__}: {str(error)[:200]}){advice}") from error
    finally:
        logging.disable(disabled)


def from_converted(net: Any) -> pypsa.Network:
    """The network of a converter's net, which is changed. Each limit that is a placeholder is named in a note."""
    contradicted = _drop_contradicted_limits(net)
    n = from_pandapower(net)
    note(
        n,
        "The limits of these units exclude their own set points, so they are taken for placeholders and left out",
        contradicted,
    )
    unlimited = []
    for table in ("gen", "sgen", "ext_grid"):
        unlimited.extend(element_names(net, table)[_is_all_nines(number_column(net[table], "max_p_mw", 0))])
    note(n, "The maximum output of these units is all nines, and is kept but seems to be a placeholder", unlimited)
    _note_doubtful_ratings(n, net)
    return n


def _drop_contradicted_limits(net: Any) -> list[str]:
    """Take the limits from each unit whose set point is above its maximum. Returns the names of those."""
    names: list[str] = []
    for table in ("gen", "sgen"):
        units = net[table]
        low, high = number_column(units, "min_p_mw", -np.inf), number_column(units, "max_p_mw", np.inf)
        contradicted = (units.p_mw > high) | (low > high)
        if contradicted.any():
            units.loc[contradicted, ["min_p_mw", "max_p_mw"]] = np.nan
            names.extend(element_names(net, table)[contradicted])
    return names


def _note_doubtful_ratings(n: pypsa.Network, net: Any) -> None:
    line_ka = number_column(net.line, "max_i_ka", 0)
    trafo_mva = net.trafo.sn_mva * number_column(net.trafo, "df", 1)
    trafo_ka = (trafo_mva / np.sqrt(3)).to_numpy(float)[:, None] / net.trafo[["vn_hv_kv", "vn_lv_kv"]].to_numpy(float)
    doubtful_lines = _is_all_nines(line_ka) | (line_ka >= _IMPOSSIBLE_KA)
    doubtful_trafos = _is_all_nines(trafo_mva) | (trafo_ka[:, 0] >= _IMPOSSIBLE_KA)
    for side in trafo_ka.T:
        doubtful_trafos |= _is_all_nines(pd.Series(side, net.trafo.index))
    note(
        n,
        "The ratings of these branches are all nines or beyond any conductor, and are kept but seem to be placeholders",
        [*element_names(net, "line")[doubtful_lines], *element_names(net, "trafo")[doubtful_trafos]],
    )
    rated = line_ka[(line_ka > 0) & ~doubtful_lines]
    if len(rated) >= _FEWEST_ALIKE and rated.nunique() == 1:
        note(
            n,
            f"Every rated line has the same limit of {1000 * rated.iloc[0]:,.0f} A, which is kept but seems to be a "
            "placeholder",
            element_names(net, "line")[rated.index],
        )


def _is_all_nines(values: pd.Series) -> pd.Series:
    """Whether each value is such as 9999 or 99.999."""
    return values.map(lambda value: bool(re.fullmatch(r"9{4,}0*", f"{value:.6g}".replace(".", "")))).astype(bool)
