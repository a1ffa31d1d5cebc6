"""Unusual MATPOWER files are read correctly or refused."""

import pytest

import pypsa_nwa as nwa

CASE = """function mpc = odd
%% a base kV of 0, a rateA of 0, a transformer of ratio 1, a shifter out of service
mpc.version = '2';
mpc.baseMVA = 200;
mpc.bus = [1 3 0 0 0 0 1 1 0 0 1 1.1 0.9; 2, 1, 140, 0, 10, 0, 1, 1, 0, 0, 1, 1.1, 0.9];
mpc.gen = [
    1 0 0 9 -9 1 100 1 500 0;  % the only one that runs
    2 0 0 9 -9 1 100 0 500 0;
];
mpc.gencost = [1 0 0 2 0 0 100 300; 2 0 0 2 1 0 0 0];
mpc.branch = [
    1 2 0 0.2 0 0  0 0 1   0 1 -360 360;
    1 2 0 0.1 0 30 0 0 2   0 1 -360 360;
    1 2 0 0.2 0 99 0 0 1  10 0 -360 360;
];
%column_names% f_bus t_bus br_x rate_a construction_cost
mpc.ne_branch = [1 2 0.2 50 7; 1 2 0.2 50 7; 1 2 0.2 50 7; 1 2 0.2 50 7];
"""


def test_odd_but_legal_matpower_data(tmp_path):
    (tmp_path / "odd.m").write_text(CASE)
    result = nwa.plan(*nwa.load(tmp_path / "odd.m"))
    assert result.total_cost == pytest.approx(3 * 7 + 150 * 3)
    assert result.network.transformers_t.p0.iloc[0, :2].tolist() == pytest.approx([30, 30])
    assert nwa.validate(result).problems == ()
    assert all(any(word in note for note in result.notes) for word in ("base voltage", "rateA", "shunt 2"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("%column", "mpc.branch(:, 4) = mpc.branch(:, 4) / 100;\n%column", "line 16: .* not plain data"),
        ("1 2 0 0.1", "1 5 0 0.1", "mpc.branch, row 2: there is no bus 5"),
        ("[1 2 0.2 50", "[1 2 -0.3 0", "ne_branch, row 1: nothing in this case bounds the flow"),
        ("[1 0 0 2 0", "[1 0 0 3 0", "gencost, row 1: 6 finite numbers"),
        ("[1 0 0 2 0", "[3 0 0 2 0", "gencost, row 1: a cost starts with its model"),
        ("2   0 1 -360 360", "2   0 1 30 -30", "branch, row 2: angmin is above angmax"),
        ("= 200", "= 0", "baseMVA must be one number above 0"),
        ("%column", "mpc.bus = [];\n%column", "mpc.bus is empty"),
        ("140,", "NaN,", "mpc.bus, row 2, column pd"),
    ],
)
def test_a_matpower_file_that_would_be_misread_is_refused(tmp_path, old, new, message):
    (tmp_path / "odd.m").write_text(CASE.replace(old, new))
    with pytest.raises(nwa.InputError, match=message):
        nwa.load(tmp_path / "odd.m")
