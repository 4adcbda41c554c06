"""`ctseg dual`: Σ(k, iν) from the ladder of dual fermions and bosons, in the bath of DMFT."""
