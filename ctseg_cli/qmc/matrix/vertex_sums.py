"""From the matrix kernel's sums for the vertices to those of a piece, which have the rows of the deck's flavors."""

from itertools import product

import numpy as np
from scipy import sparse

from ...model.boxes import Component, VertexLayout
from ...model.grids import Array, adjoint
from ...model.plan import Plan
from ..common.batch import Batch, empty
from ..common.state import Determinants
from ..common.tables import Retarded
from ..lanes import padded
from ..vertices.four_leg import FourLegSums
from ..vertices.fourier import Transforms
from ..vertices.rows import take_means
from ..vertices.scratch import Scratch
from .measure.bands import Bands
from .measure.insertion import Insertions
from .measure.vertex import BandSums, Bilinears, VertexWork


class RowMap:
    """Takes sums[row, weighting, ...] of the sampled flavors to the deck's, and takes the `excess` out of each q."""

    def __init__(
        self,
        rows: dict[Component, int],
        sampled_rows: dict[Component, int],
        basis: Array,
        excess: Array,
        legs: list[int],
    ) -> None:
        """`excess` is that of `Readout` over the temperature, and `legs` have the q of each further weighting."""
        wanted, measured = (np.array(list(own)) for own in (rows, sampled_rows))
        means, spread = (_membership(own) for own in (rows, sampled_rows))
        means = means / means.sum(axis=1)[:, None]

        def between_rows(on_legs: list[Array]) -> Array:
            factors = np.ones((len(wanted), len(measured)), np.result_type(*on_legs))
            for leg, matrix in enumerate(on_legs):
                factors *= (matrix.conj() if leg % 2 else matrix)[wanted[:, leg, None], measured[:, leg]]
            return (means @ factors @ spread.T).astype(np.complex64)

        plain = [basis] * wanted.shape[1]
        self.plain = between_rows(plain)
        self.of_excess = [between_rows([*plain[:leg], excess @ basis, *plain[leg + 1 :]]) for leg in legs]

    def __call__(self, sums: Array) -> Array:
        result = np.tensordot(self.plain, sums, 1)
        for weighting, matrix in enumerate(self.of_excess[: sums.shape[1] - 1], 1):
            result[:, weighting] -= np.tensordot(matrix, sums[:, 0], 1)
        return result


def _membership(rows: dict[Component, int]) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(rows)), (list(rows.values()), range(len(rows)))))


class VertexReadout:
    """What all chains of a solve share. Without vertices it serves arrays of no length."""

    def __init__(self, plan: Plan, excess: Array) -> None:
        self.plan, self.layout = plan, plan.sampled_vertices
        flavors, layout = plan.impurity.flavors, self.layout
        self.pair_of = np.zeros((flavors, flavors), np.int64)
        self.pairs = layout.sampled.pairs if layout else []
        for place, pair in enumerate(self.pairs):
            self.pair_of[pair] = place
        thirds = np.array(layout.bilinears if layout and layout.three else [], np.int64).reshape(-1, 2)
        unit = np.eye(flavors)
        blocks = plan.averages.from_half_filling(unit[thirds[:, 1], :, None] * unit[thirds[:, 0], None])
        turns = layout.rules.turns if layout else np.zeros((0, flavors))
        self.bilinears = Bilinears(blocks, plan.atom.starts, thirds, turns)
        self.differences = _differences(plan.vertices) if plan.vertices and plan.vertices.four else {}
        self.maps: dict[str, RowMap] = {}
        if layout and plan.vertices and not (plan.impurity.layout.is_diagonal and not plan.basis.is_rotated):
            for name, rows in plan.vertices.rows.items():
                legs = [0, 2] if name in layout.four_boxes else [0, 1]
                same = self.maps.get("four_leg") if name in layout.four_boxes else None
                beta = plan.impurity.beta
                self.maps[name] = same or RowMap(rows, layout.rows[name], plan.basis.vectors, beta * excess, legs)

    def __call__(self, bands: BandSums, four_leg: dict[str, Array]) -> dict[str, Array]:
        layout, decks = self.layout, self.plan.vertices
        assert layout and decks
        shapes, frequencies = decks.shapes(), 2 * layout.span
        green = bands.green[:, : shapes["vertex_green"][1], :frequencies]
        sums = four_leg | {"vertex_green": _by_row(layout.pair_rows, green[self._places(layout.pair_rows, 0)])}
        if layout.three:
            by_pairs = bands.three_leg.transpose(2, 1, 3, 0, 4)[..., :frequencies]
            by_component = by_pairs[self._places(layout.three_rows, 0), self._places(layout.three_rows, 2)]
            sums["three_leg"] = _by_row(layout.three_rows, by_component)
        for name, row_of in layout.rows.items():
            take_means(sums[name], row_of)
            sums[name] = self.maps[name](sums[name]) if self.maps else sums[name]
        for name, (row, (whole, part)) in product(decks.four_boxes, self.differences.items()):
            sums[name][row] = sums[name][whole] - sums[name][part]
        if layout.three:
            sums["three_leg"] = _as_of_segments(sums["three_leg"], layout)
        density = np.zeros(self.pair_of.shape, complex)
        density[*self.bilinears.flavors.T] = bands.density
        sums["vertex_density"] = self.plan.basis.vectors @ density @ adjoint(self.plan.basis.vectors)
        sums |= {name: bands.weight for name in ("vertex_weight", "pair_weight") if name in shapes}
        return {name: values.astype(np.complex64) for name, values in sums.items()}

    def _places(self, rows: dict[Component, int], first_leg: int) -> Array:
        return self.pair_of[*np.array(list(rows)).T[first_leg : first_leg + 2]]


def _differences(layout: VertexLayout) -> dict[int, list[int]]:
    """For each row of G⁽⁴⁾ that is not measured, the two whose difference it is."""
    rows = layout.four_rows
    return {row: [rows[part] for part in parts] for one, row in rows.items() if (parts := layout.parts_of(one))}


def _by_row(rows: dict[Component, int], values: Array) -> Array:
    sums = np.zeros((max(rows.values()) + 1, *values.shape[1:]), np.complex64)
    np.add.at(sums, list(rows.values()), values)
    return sums


def _as_of_segments(sums: Array, layout: VertexLayout) -> Array:
    """From [row, weighting, ω, ν] to the segment kernel's form, which is the conjugate at −ν − ω, with ω first."""
    m, n = np.ix_(np.arange(sums.shape[2]), np.arange(2 * layout.span))
    mirrored = 2 * layout.span - 1 - n - m
    return np.swapaxes(sums[..., m, mirrored].conj() * (mirrored >= 0), 1, 2)


class VertexSums:
    """One engine's."""

    def __init__(self, readout: VertexReadout, retarded: Retarded) -> None:
        self.readout, self.layout, self.retarded = readout, readout.layout, retarded
        layout, self.scratch = self.layout, Scratch()
        self.span = layout.span if layout else 0
        n_omega = layout.three.n_omega if layout and layout.three else 0
        of_bands, thirds = (len(readout.pairs), 3, padded(2 * self.span)), len(readout.bilinears.flavors)
        shapes = (thirds,), of_bands, (n_omega, thirds, *of_bands)
        self.bands = BandSums(np.zeros(1), *(np.zeros(shape, complex) for shape in shapes))
        self.terms = FourLegSums(layout, layout.four, self.scratch) if layout and layout.four else None
        self.four_leg = (
            {name: np.zeros(layout.shapes()[name], np.complex64) for name in layout.four_boxes} if layout else {}
        )

    def work(self, operators: int, states: int, dets: Determinants) -> VertexWork:
        """For up to so many operators, and states in a sector. It has these sums, and a new batch."""
        dtype, bilinears, n_omega = self.readout.plan.atom.dtype, self.readout.bilinears, len(self.bands.three_leg)
        operators *= self.layout is not None
        width = padded(2 * self.span) + padded(max(n_omega - 1, 0))
        return VertexWork(
            bilinears=bilinears,
            sums=self.bands,
            insertions=Insertions.allocate(operators, states if n_omega else 0, dtype),
            bands=Bands.allocate(self.readout.pair_of, self.span, width, operators),
            batch=Batch.allocate(len(dets.size) if self.terms else 0, dets.M.shape[1], dtype=dtype),
            operator_at=np.zeros(dets.key.shape, np.int64),
            offsets=np.zeros(operators),
            with_q=np.zeros(operators, dtype),
            weighted=np.zeros(operators, complex),
            turns=np.zeros(len(bilinears.turns)),
        )

    def add(self, batch: Batch) -> None:
        """Measure on the snapshots in the batch, and empty it."""
        if self.layout and self.terms and batch.filled[0]:
            self.terms.add(Transforms(self.layout, self.retarded, batch, 2, self.scratch), self.four_leg)
            empty(batch)

    def drain(self, batch: Batch) -> dict[str, Array]:
        """The sums so far, and start afresh."""
        if not self.layout:
            return {}
        self.add(batch)
        sums = self.readout(self.bands, self.four_leg)
        self.clear(batch)
        return sums

    def clear(self, batch: Batch) -> None:
        """Forget all that has been measured."""
        empty(batch)
        for values in (*self.bands, *self.four_leg.values()):
            values.fill(0)
