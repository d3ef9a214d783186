"""The algorithm of Swailem and Täuber's section III A, step by step and untuned."""

import numba
import numpy as np


@numba.njit
def seven_steps(random, L, steps, sigma, mu, lam, K_low, K_high, T_k):
    """The densities of predators and prey after each step, and the number of attempts."""
    a, b = np.zeros((L, L), np.int32), np.zeros((L, L), np.int32)
    for counts in a, b:
        for _ in range(round(0.5 * L * L)):
            counts[int(L * random.random()), int(L * random.random())] += 1
    densities, attempts = np.zeros((steps, 2)), 0
    N_a = N_b = round(0.5 * L * L)
    for t in range(steps):
        K = K_low if t % T_k < T_k / 2 else K_high
        for _ in range(N_a + N_b):  # (7)
            if N_a + N_b == 0:
                break
            x, y = int(L * random.random()), int(L * random.random())  # (1)
            while a[x, y] + b[x, y] == 0:  # (6)
                x, y = int(L * random.random()), int(L * random.random())
            dx, dy = ((1, 0), (-1, 0), (0, 1), (0, -1))[int(4 * random.random())]  # (2)
            u, v = (x + dx) % L, (y + dy) % L
            if a[x, y] > 0:
                for _ in range(b[u, v]):  # (3)
                    if random.random() < lam:
                        b[u, v], a[u, v], N_b, N_a = b[u, v] - 1, a[u, v] + 1, N_b - 1, N_a + 1
                if random.random() < mu:  # (4)
                    a[x, y], N_a = a[x, y] - 1, N_a - 1
            if b[x, y] > 0 and random.random() < sigma and a[u, v] + b[u, v] < K:  # (5)
                b[u, v], N_b = b[u, v] + 1, N_b + 1
            attempts += 1
        densities[t] = N_a / L**2, N_b / L**2
    return densities, attempts
