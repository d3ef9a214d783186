"""Butcher tableaus of embedded Runge-Kutta pairs."""

from typing import NamedTuple as _NamedTuple


class _Tableau(_NamedTuple):
    stages: tuple[tuple[float, ...], ...]  # the rows of A, from the second
    weights: tuple[float, ...]
    embedded_weights: tuple[float, ...]


# Orders 5 and 4: Cash and Karp, ACM Transactions on Mathematical Software 16: 201 (1990).
_CASH_KARP = _Tableau(
    stages=(
        (1 / 5,),
        (3 / 40, 9 / 40),
        (3 / 10, -9 / 10, 6 / 5),
        (-11 / 54, 5 / 2, -70 / 27, 35 / 27),
        (1631 / 55296, 175 / 512, 575 / 13824, 44275 / 110592, 253 / 4096),
    ),
    weights=(37 / 378, 0, 250 / 621, 125 / 594, 0, 512 / 1771),
    embedded_weights=(2825 / 27648, 0, 18575 / 48384, 13525 / 55296, 277 / 14336, 1 / 4),
)
