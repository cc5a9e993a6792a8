"""`fit`: the usable days, and model UE's parameters."""
