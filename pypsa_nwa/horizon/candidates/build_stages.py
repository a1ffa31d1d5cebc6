"""The stages in which candidates may, and must, be built."""

import numpy as np
import pandas as pd

from pypsa_nwa.horizon.setup import Setup


def open_stages(setup: Setup, table: pd.DataFrame) -> np.ndarray:
    """Whether each row of `table` may be built, by stage and row."""
    stage = np.arange(1, len(setup.study.stages) + 1)[:, None]
    return (stage >= table.earliest_stage.to_numpy(int)) & (stage <= setup.last_build)


def deadlines(setup: Setup, table: pd.DataFrame) -> np.ndarray:
    """The stages, by stage and row, in one of which a row that is forced in has to be built."""
    stage = np.arange(1, len(setup.study.stages) + 1)[:, None]
    in_time = stage <= table.latest_stage.astype(float).fillna(np.inf).to_numpy()
    return in_time & (table.force == "in").to_numpy()
