"""Files as TRIQS 3 writes them, made with h5py alone."""

import numpy as np


def group(parent, name, layout, **members):
    made = parent.create_group(name)
    made.attrs["Format"] = layout
    for key, value in members.items():
        made[key] = value
    return made


def triqs_function(parent, name, values, beta, statistic="F", on_frequencies=False, old=False):
    """`values` is [n, a, b]. Before 3.2, β and the statistic were in a group `domain`."""
    function = group(parent, name, "Gf", data=np.stack([values.real, values.imag], axis=-1))
    function["data"].attrs["__complex__"] = "1"
    if on_frequencies:
        mesh = group(function, "mesh", "MeshImFreq", size=len(values), positive_freq_only=np.int32(0))
    else:
        mesh = group(function, "mesh", "MeshImTime", n_tau=len(values))
    domain = mesh.create_group("domain") if old else mesh
    domain["beta"], domain["statistic"] = beta, statistic


def names(parent, name, blocks):
    group(parent, name, "List", **{str(i): block for i, block in enumerate(blocks)})


def triqs_blocks(parent, name, blocks, beta, **options):
    made = group(parent, name, "BlockGf")
    names(made, "block_names", blocks)
    for block, values in blocks.items():
        triqs_function(made, block, values, beta, **options)


def triqs_block_pairs(parent, name, values, beta):
    """The same bosonic function of τ for each pair of spins."""
    made = group(parent, name, "Block2Gf")
    for key in ("block_names1", "block_names2"):
        names(made, key, ["up", "down"])
    for pair in ("up_up", "up_down", "down_up", "down_down"):
        triqs_function(made, pair, values, beta, "B")


def structure(member):
    """All but the numbers: names, attributes, shapes and types."""
    if hasattr(member, "shape"):
        return dict(member.attrs), member.shape, member.dtype, member.dtype.metadata
    return dict(member.attrs), {name: structure(child) for name, child in member.items()}
