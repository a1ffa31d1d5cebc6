"""How PyPSA and pandapower are loaded, kept quiet and reached into."""
