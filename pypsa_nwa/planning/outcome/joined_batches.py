"""Joins what was dispatched in batches of days into one year."""

from dataclasses import fields

import pandas as pd
import pypsa

from pypsa_nwa.planning.outcome.operating_costs import Operation


def joined_operation(parts: list[Operation], snapshots: pd.Index) -> Operation:
    """Every batch has the whole capital cost, so that is taken once."""
    names = [field.name for field in fields(Operation) if field.name != "capital"]
    tables = {name: _joined([getattr(part, name) for part in parts], snapshots) for name in names}
    return Operation(**tables, capital=parts[0].capital)


def joined_network(parts: list[pypsa.Network], year: pypsa.Network) -> pypsa.Network:
    """The planned networks of the batches over the snapshots of `year`. The first of them is changed to that."""
    n = parts[0]
    if len(parts) == 1:
        return n
    # A batch has a generator for unserved load only at the buses that have load on its days.
    generators = pd.concat([part.generators for part in parts])
    n.c["Generator"].static = generators[~generators.index.duplicated()]
    series = {}
    for component in n.components:
        for attribute, table in list(component.dynamic.items()):
            tables = [part.c[component.name].dynamic[attribute] for part in parts]
            series[component.name, attribute] = _joined(tables, year.snapshots)
            component.dynamic[attribute] = table.iloc[:, :0]
    n.set_snapshots(year.snapshots)
    n.snapshot_weightings = year.snapshot_weightings
    n.investment_period_weightings = year.investment_period_weightings
    for (component_name, attribute), table in series.items():
        n.c[component_name].dynamic[attribute] = table.set_axis(n.snapshots).rename_axis(columns="name")
    return n


def _joined(tables: list[pd.DataFrame], snapshots: pd.Index) -> pd.DataFrame:
    """A column that a batch lacks is 0 there."""
    columns = tables[0].columns.append([table.columns for table in tables[1:]]).unique()
    if columns.empty:
        return pd.DataFrame(index=snapshots, columns=columns, dtype=float)
    return pd.concat([table.reindex(columns=columns, fill_value=0.0) for table in tables]).reindex(snapshots)
