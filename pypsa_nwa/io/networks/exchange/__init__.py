"""The formats in which grid operators exchange their models: UCTE and CGMES, read by pandapower's converters."""
