"""The matrix kernel, for any interaction, hopping on the site, and a complex Δ. Start at `state.py` and `trace.py`.

The local weight is a trace of the atom's matrices. See Werner and Millis, Phys. Rev. B 74, 155107 (2006); Haule, Phys.
Rev. B 75, 155113 (2007), for the sectors; and Kowalski et al., Phys. Rev. B 99, 155112 (2019), for sampling them.
"""
