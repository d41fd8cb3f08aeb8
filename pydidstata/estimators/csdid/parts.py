"""Pieces of the influence function: some parameters by some units, or clusters."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from pydidstata.arrays import Array, Floats, Ints
from pydidstata.numerics.groups import Groups, factorize, sums_by

_MOST_GROWTH = 4


@dataclass(frozen=True, eq=False)
class Part:
    """A row of `values` for each parameter, on the same ascending `members`."""

    parameters: Ints
    members: Ints
    values: Floats

    @property
    def size(self) -> int:
        """How many numbers it takes to keep."""
        return self.values.size + self.members.size * self.members.flags.owndata

    def of_members(self, values: Array) -> Array:
        """The members' entries of a vector over all units."""
        return values[as_slice(self.members)]

    def sums(self, factors: Floats) -> Floats:
        """For each row of `factors`, each parameter's sum of its values times those."""
        return factors[:, as_slice(self.members)] @ self.values.T

    def within(self, window: range) -> Iterator[Part]:
        """What lies in `window`, with the members counted from its start."""
        start, stop = self.members.searchsorted([window.start, window.stop])
        if start < stop:
            yield Part(self.parameters, self.members[start:stop] - window.start, self.values[:, start:stop])

    def add_to(self, scores: Floats, window: range, gradient: Floats) -> None:
        """Add the influence of the members in `window` on the functions whose derivatives are `gradient`'s rows."""
        for part in self.within(window):
            slopes = gradient[:, self.parameters]
            if len(rows := np.flatnonzero(slopes.any(axis=1))):
                scores[block(rows, part.members)] += slopes[rows] @ part.values


@dataclass(frozen=True, eq=False)
class Runs:
    """Like `Part`, but each parameter's members are a run of its own, from its entry of `starts`."""

    parameters: Ints
    starts: Ints
    values: Floats

    @property
    def size(self) -> int:
        return self.values.size

    def of_members(self, values: Array) -> Array:
        return runs_of(values, self.starts, self.values.shape[1])

    def sums(self, factors: Floats) -> Floats:
        runs = zip(self.starts.tolist(), self.values, strict=True)
        return np.column_stack([factors[:, start : start + len(row)] @ row for start, row in runs])

    def within(self, window: range) -> Iterator[Part]:
        for index in self._reaching(window):
            members = np.arange(self.values.shape[1]) + self.starts[index]
            yield from Part(self.parameters[index, None], members, self.values[index, None]).within(window)

    def add_to(self, scores: Floats, window: range, gradient: Floats) -> None:
        if not len(reaching := self._reaching(window)):
            return
        slopes, width = gradient[:, self.parameters[reaching]], self.values.shape[1]
        rows, columns = np.nonzero(slopes)
        indices, offsets = reaching[columns], self.starts[reaching[columns]] - window.start
        for row, index, offset, slope in zip(
            *(each.tolist() for each in (rows, indices, offsets, slopes[rows, columns])), strict=True
        ):
            start, stop = max(offset, 0), min(offset + width, len(window))
            scores[row, start:stop] += slope * self.values[index, start - offset : stop - offset]

    def _reaching(self, window: range) -> Ints:
        return np.flatnonzero(
            (self.starts < window.stop) & (self.starts + self.values.shape[1] > window.start)
        )


Piece: TypeAlias = Part | Runs


def by_cluster(pieces: Sequence[Piece], clusters: Groups) -> Iterator[Part]:
    """The sums by cluster of pieces that have the same parameters."""
    parameters, values = pieces[0].parameters, np.hstack([piece.values for piece in pieces])
    codes = np.hstack([piece.of_members(clusters.codes) for piece in pieces])
    own = factorize(codes.ravel())
    places = own.codes.reshape(codes.shape)
    if codes.ndim == 1:
        yield Part(parameters, own.levels, np.array([own.sum(row) for row in values]))
    elif own.count <= _MOST_GROWTH * codes.shape[1]:
        cells = places + own.count * np.arange(len(codes))[:, None]
        sums = sums_by(cells.ravel(), len(codes) * own.count, values.ravel())
        yield Part(parameters, own.levels, sums.reshape(len(codes), -1))
    else:
        # The runs share few clusters, so one table of them all would be mostly empty.
        for index, row in enumerate(map(factorize, codes)):
            yield Part(parameters[index, None], row.levels, row.sum(values[index])[None])


def runs_of(values: Array, starts: Ints, width: int) -> Array:
    """The `width` entries of the last axis from each of `starts`, which becomes the first axis."""
    if len(starts) == 1:
        return values[None, ..., starts[0] : starts[0] + width]
    return np.moveaxis(np.lib.stride_tricks.sliding_window_view(values, width, axis=-1), -2, 0)[starts]


def block(rows: Ints, columns: Ints) -> tuple[slice | Ints, slice | Ints]:
    """The index of some ascending rows and columns of a matrix."""
    down, across = as_slice(rows), as_slice(columns)
    return (
        (down, across) if isinstance(down, slice) or isinstance(across, slice) else (rows[:, None], columns)
    )


def as_slice(ascending: Ints) -> slice | Ints:
    """Distinct ascending positions as a slice where they are a run, since a slice copies nothing."""
    if len(ascending) and ascending[-1] - ascending[0] + 1 == len(ascending):
        return slice(ascending[0], ascending[-1] + 1)
    return ascending
