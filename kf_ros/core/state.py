"""A state vector as a list of named blocks."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

UNKNOWN_SIGMA = 1000.0


@dataclass(frozen=True)
class Block:
    """`size` elements of the state, and what is believed of them before any reading."""

    name: str
    size: int = 1
    sigma: float | Sequence[float] = UNKNOWN_SIGMA
    mean: float | Sequence[float] = 0.0


class Layout:
    """Computes the index of each block."""

    def __init__(self, blocks: Iterable[Block] = ()) -> None:
        self.blocks: list[Block] = []
        self.slices: dict[str, slice] = {}
        self.size = 0
        for block in blocks:
            self.append(block)

    def append(self, block: Block) -> slice:
        if block.name in self.slices:
            raise ValueError(f"blocks has two called '{block.name}'")
        self.blocks.append(block)
        self.slices[block.name] = slice(self.size, self.size + block.size)
        self.size += block.size
        return self.slices[block.name]

    def __getitem__(self, name: str) -> slice:
        return self.slices[name]

    def __contains__(self, name: str) -> bool:
        return name in self.slices

    def indices(self, name: str) -> list[int]:
        """The indices of a block; none if there is no such block."""
        return list(range(self.size))[self.slices.get(name, slice(0))]
