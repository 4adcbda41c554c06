"""The batched measurement of the vertices, against their definitions summed in double precision."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from ctseg_cli.model.boxes import FourLeg, ThreeLeg
from ctseg_cli.model.plan import Measure, Plan
from ctseg_cli.qmc.common.batch import BATCH_LENGTH, Batch
from ctseg_cli.qmc.common.state import PERIOD
from ctseg_cli.qmc.common.tables import FLAVOR_STRIDE
from ctseg_cli.qmc.segment.measure.vertex import VertexSums
from ctseg_cli.qmc.segment.tables import tabulate
from helpers import HOLSTEIN, changed, job_of

BATHS = {
    "diagonal": HOLSTEIN,
    "off-diagonal": changed(
        HOLSTEIN,
        model={"orbitals": 2, "J": 0.2, "levels": [0.0, 0.0, 0.3, 0.3]},
        bath={"energies": [-0.9, 0.8], "couplings": [[1.1, 0.5], [0.6, -0.9]]},
    ),
}
CAPACITY = 7


def fill(batch, layout, count, largest, rng):
    """Random numbers everywhere, also where nothing may be read."""
    batch.filled[0], batch.weight[:count] = count, rng.normal(size=count)
    batch.size[:, :count] = rng.integers(largest + 1, size=(len(layout.flavors.blocks), count))
    batch.time[:] = rng.integers(PERIOD, size=batch.time.shape)
    for part in (batch.M, batch.q, batch.kinks):
        part[:] = rng.normal(size=part.shape)
    for block, flavors in enumerate(layout.flavors.blocks):
        batch.flavor[block] = rng.choice(flavors, batch.flavor[block].shape)


def tabulated_U_ret(retarded, a, b, distance):
    x = np.minimum(np.minimum(distance, 1 - distance) * PERIOD * retarded.cells_per_tick, retarded.last_cell)
    x += retarded.start[FLAVOR_STRIDE * a + b, 0]
    return retarded.U_ret[x.astype(int), 0] + retarded.U_ret[x.astype(int), 1] * x


def transform(layout, retarded, batch, snapshot, a, b):
    """A function of n and n′ that gives M_ab with each of the four weightings."""
    block = layout.flavors.block_of[a]
    size = batch.size[block, snapshot]
    time, flavor, q = (part[block, snapshot, :, :size] for part in (batch.time / PERIOD, batch.flavor, batch.q))
    M = batch.M[block, snapshot, :size, :size] * np.outer(flavor[0] == a, flavor[1] == b)
    U_ret = tabulated_U_ret(retarded, a, b, np.abs(np.subtract.outer(*time)))
    weighted = np.array([M, q[0][:, None] * M, q[1] * M, (np.outer(*q) - U_ret) * M])

    def at(n, n_prime):
        left, right = (
            np.exp(1j * np.pi * (2 * index[..., None] + 1) * own)
            for index, own in zip(np.broadcast_arrays(n, n_prime), time, strict=True)
        )
        return np.einsum("...e,wes,...s->w...", left, weighted, right.conj())

    return at


def add_by_definition(layout, retarded, batch, sums):
    n, m = np.arange(-layout.span, layout.span), np.arange(layout.three.n_omega)
    n1, n2, n3, n4 = layout.four.legs()
    for snapshot, weight in enumerate(batch.weight[: batch.filled[0]]):
        M = {pair: transform(layout, retarded, batch, snapshot, *pair) for pair in layout.flavors.pairs}
        for pair, row in layout.pair_rows.items():
            sums["vertex_green"][row] += weight * M[pair](n, n)
        for (a, b, c, _), row in layout.three_rows.items():
            density = [1, -1j] @ batch.kinks[c, :, : len(m), snapshot] / np.where(m, 2j * np.pi * m, 1)
            sums["three_leg"][row] += weight * (M[a, b](n + m[:, None], n) * density[:, None]).swapaxes(0, 1)
        for (a, b, c, d), row in layout.four_rows.items():
            for sign, first, second, legs in ((1, (a, b), (c, d), (n2, n4)), (-1, (a, d), (c, b), (n4, n2))):
                if first in M and second in M:
                    products = M[first](n1, legs[0])[[0, 1, 0]] * M[second](n3, legs[1])[[0, 0, 1]]
                    sums["four_leg"][row] += sign * weight * products


@pytest.mark.parametrize("convention", ["ph", "pp"])
@pytest.mark.parametrize("bath", BATHS)
@settings(max_examples=2, phases=[Phase.generate])  # shrinking would take minutes
@given(n_nu=st.integers(2, 3), n_omega=st.integers(2, 4), seed=st.integers(0, 1000))
def test_batches_add_up_to_the_definitions(bath, convention, n_nu, n_omega, seed):
    """The batches differ in their length and order, since later ones reuse the memory of earlier ones."""
    four = FourLeg(n_nu, n_omega, convention=convention, components=((0, 0, 0, 0), (0, 0, 1, 1), (0, 1, 1, 0)))
    plan = Plan(job_of(BATHS[bath]).impurity, Measure(n_nu=8, three_leg=ThreeLeg(2, 3), four_leg=four))
    layout, rng = plan.vertices, np.random.default_rng(seed)
    vertices = VertexSums(layout, tabulate(plan).retarded)
    batch = Batch.allocate(len(layout.flavors.blocks), CAPACITY, plan.impurity.flavors, layout.n_omega)
    expected = {name: np.zeros(shape, complex) for name, shape in layout.shapes().items()}
    for count, largest in ((3, 2), (BATCH_LENGTH, CAPACITY), (19, 4), (1, 0)):
        fill(batch, layout, count, largest, rng)
        add_by_definition(layout, vertices.retarded, batch, expected)
        vertices.add(batch)
    found = vertices.drain()
    rows = {"vertex_green": layout.pair_rows, "three_leg": layout.three_rows, "four_leg": layout.four_rows}
    for name, row_of in rows.items():
        for row, members in Counter(row_of.values()).items():
            mean = expected[name][row] / members
            assert np.abs(found[name][row] - mean).max() < 1e-5 * np.abs(mean).max(), name
