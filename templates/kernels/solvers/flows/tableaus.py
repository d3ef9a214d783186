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


class _RosenbrockTableau(_NamedTuple):
    """In the form without products with the Jacobian. The last stage is the estimate of the error."""

    diagonal: float
    stages: tuple[tuple[float, ...], ...]
    couplings: tuple[tuple[float, ...], ...]
    times: tuple[float, ...]
    time_weights: tuple[float, ...]


# Orders 4 and 3, L-stable: RODAS, of Hairer and Wanner, Solving Ordinary Differential Equations II (1996).
_RODAS_LAST = (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950)
_RODAS = _RosenbrockTableau(
    diagonal=0.25,
    stages=(
        (),
        (1.544,),
        (0.9466785280815826, 0.2557011698983284),
        (3.314825187068521, 2.896124015972201, 0.9986419139977817),
        _RODAS_LAST,
        (*_RODAS_LAST, 1.0),
    ),
    couplings=(
        (),
        (-5.6688,),
        (-2.430093356833875, -0.2063599157091915),
        (-0.1073529058151375, -9.594562251023355, -20.47028614809616),
        (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160),
        (
            8.083246795921522,
            -7.981132988064893,
            -31.52159432874371,
            16.31930543123136,
            -6.058818238834054,
        ),
    ),
    times=(0.0, 0.386, 0.21, 0.63, 1.0, 1.0),
    time_weights=(0.25, -0.1043, 0.1035, -0.0362, 0.0, 0.0),
)
