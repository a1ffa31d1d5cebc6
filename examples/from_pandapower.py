"""Plan a pandapower net, and take the plan back into pandapower."""

import logging

import pandapower
import pandapower.networks

import pypsa_nwa as nwa

logging.getLogger("pandapower").setLevel(logging.ERROR)  # or it recommends numba
network = nwa.from_pandapower(pandapower.networks.case9())
network.calculate_dependent_values()

# One more circuit beside each line, at a made-up price. Load more than doubles by the second stage.
lines = network.lines
study = nwa.Study(
    stages=[nwa.Stage(year=2030, years=5), nwa.Stage(year=2035, years=5, load_factor=2.2)],
    circuits=lines[["bus0", "bus1"]].assign(x_ohm=lines.x, rating_mw=lines.s_nom, cost=2e6),
    line_capacity=0.8,
    economics=nwa.Economics(discount_rate=0.07),
)
result = nwa.plan(network, study)
print(result, result.lines, sep="\n")

net = nwa.to_pandapower(result, stage=2)
pandapower.rundcpp(net)
print(f"pandapower finds the busiest line at {net.res_line.loading_percent.max():.0f}%")
