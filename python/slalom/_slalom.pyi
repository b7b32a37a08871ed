from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._arrays import Array
from ._blocks import BlockFunctions
from ._constrained import ObjectiveParts, Terms
from ._costs import Blocks
from ._settings import Options
from ._transport import Request

_Fields = dict[str, Any]

VERSION: str

class Refusal(ValueError): ...

class Cost:
    @staticmethod
    def dense(array: NDArray[Any]) -> Cost: ...
    @staticmethod
    def sparse(matrix: object) -> Cost: ...
    @staticmethod
    def low_rank(left: NDArray[Any], right: NDArray[Any], reg: float) -> Cost: ...
    @staticmethod
    def points(
        source: NDArray[Any],
        target: NDArray[Any],
        metric: str | Blocks,
        threads: int,
        power: float = 1.0,
    ) -> Cost: ...
    @staticmethod
    def grid(
        source: tuple[int, ...],
        target: tuple[int, ...],
        metric: str,
        spacing: list[float] | None,
        power: float = 1.0,
    ) -> Cost: ...
    def log_product(self, reg: float, logs: Array) -> Array: ...
    @property
    def shape(self) -> tuple[int, int]: ...

class Plan:
    def __init__(self, cost: Cost, given: object) -> None: ...
    def parts(self) -> object: ...
    def map(self, points: Array, threads: int) -> Array: ...
    def write(self, first: int, out: Array, threads: int) -> None: ...
    def sparse(
        self, share: float, threads: int
    ) -> tuple[Array, NDArray[np.uintp], NDArray[np.uintp]]: ...
    def permutation(self, threads: int) -> NDArray[np.uintp] | None: ...
    def apply(self, values: Array, out: Array, transpose: bool, threads: int) -> None: ...

class Solved:
    def cost(self, threads: int) -> float: ...
    def gradients(
        self,
        name: str,
        upstream: NDArray[Any] | None,
        wanted: tuple[bool, bool, bool],
        options: Options,
    ) -> _Fields: ...

def transport(cost: Cost, a: Array, b: Array, request: Request, options: Options) -> _Fields: ...
def batch(
    cost: Cost, pairs: list[tuple[Array, Array]], reg: float, request: Request, options: Options
) -> list[_Fields]: ...
def each(
    inputs: list[tuple[Cost, Array, Array]], request: Request, options: Options
) -> list[_Fields]: ...
def pairwise(
    weights: list[Array],
    supports: Cost | tuple[list[NDArray[Any]], str | Blocks, float],
    symmetric: bool,
    request: Request,
    options: Options,
) -> _Fields: ...
def multimarginal(
    marginals: list[Array],
    tensor: NDArray[Any] | None,
    links: list[Cost],
    request: tuple[float, bool, list[tuple[int, int]]],
    options: Options,
) -> _Fields: ...
def barycenter(
    measures: list[Array],
    costs: list[Cost],
    weights: Array | None,
    request: tuple[float | None, float | None, bool, tuple[float, float]],
    options: Options,
) -> _Fields: ...
def free_support(
    clouds: list[NDArray[Any]],
    masses: tuple[list[Array], Array | None, Array | None],
    start: tuple[NDArray[Any] | None, int | None],
    reg: float | None,
    options: Options,
) -> _Fields: ...
def gromov(
    spaces: list[NDArray[Any]], weights: list[Array], request: object, options: Options
) -> _Fields: ...
def grid_reg(shape: tuple[int, ...]) -> float: ...
def minimize(
    operator: object, objective: ObjectiveParts, terms: Terms, entries: int, options: Options
) -> _Fields: ...
def parse_model(text: str) -> _Fields: ...
def minimize_blocks(problem: BlockFunctions, options: Options) -> _Fields: ...
def gradient_mismatch(problem: BlockFunctions, point: Array) -> float: ...
