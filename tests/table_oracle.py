"""The optimum of a penalised regression, found and vouched for without any of the simulator's code."""

import warnings
from contextlib import suppress
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy.linalg import null_space, orth
from scipy.optimize import linprog
from scipy.special import expit, xlogy

ROUNDING = 1e-14


class OracleError(Exception):
    """The oracle cannot vouch for its own answer."""


@dataclass
class Optimum:
    x: np.ndarray
    exact: np.ndarray  # which coefficients are held at zero or on a bound by a clear margin
    unique: bool | None  # None where it is too close to call


class Regression:
    """Σ w·loss(a·x + offset, y) and a penalty for each column. Inside, u is x for centred and scaled columns."""

    def __init__(self, kind, a, y, w, offset, intercept, l1, l2, lower, upper):
        self.kind, self.y, self.w, self.offset, self.intercept = kind, y, w, offset, intercept
        means = np.where(np.ptp(a, axis=0) == 0, a[0], w @ a / w.sum())
        self.deviations = np.sqrt(w @ (a - means) ** 2 / w.sum())
        self.centres = means * intercept
        a = a - self.centres
        if intercept:
            a = np.column_stack([a, np.ones(len(a))])
            l1, l2, lower, upper = map(np.append, (l1, l2, lower, upper), (0, 0, -np.inf, np.inf))
        # Powers of two, so that scaling keeps bounds exact.
        s = self.scales = np.ldexp(1.0, np.frexp(np.sqrt((w @ a**2 + l2) / w.sum()))[1])
        self.a, self.l1, self.l2, self.lower, self.upper = a / s, l1 / s, l2 / s**2, lower * s, upper * s
        self.spread = y.std() if kind == "least-squares" else 1.0  # of z

    def scaled(self, x):
        u = x * self.scales
        u[-1] += self.centres @ x[: len(self.centres)] * self.scales[-1]
        return u

    def raw(self, u):
        x = u / self.scales
        x[-1] -= self.centres @ x[: len(self.centres)]
        return x

    def rows(self, u):
        """Each row's loss, with its first and second derivatives in z."""
        z, y = self.a @ u + self.offset, self.y
        if self.kind == "least-squares":
            return (z - y) ** 2 / 2, z - y, np.ones(len(z))
        if self.kind == "logistic":
            sign = 1 - 2 * y
            return np.logaddexp(0, sign * z), sign * expit(sign * z), expit(z) * expit(-z)
        with np.errstate(over="ignore"):
            return np.exp(z) - y * z, np.exp(z) - y, np.exp(z)

    def objective(self, u):
        with np.errstate(over="ignore"):
            return self.w @ self.rows(u)[0] + self.l1 @ abs(u) + self.l2 @ u**2 / 2

    def saturated(self):
        """The loss of a perfect fit."""
        return self.w @ (self.y - xlogy(self.y, self.y)) if self.kind == "poisson" else 0.0

    def distance(self, x, wanted):
        """The larger relative error: in raw units, or of the slopes times their columns' deviations."""
        norm, slopes, small = np.linalg.norm, slice(len(self.deviations)), 1e-2 * self.spread
        raw = norm(x - wanted) / max(norm(wanted), small / self.scales.max())
        effects, errors = wanted[slopes] * self.deviations, (x - wanted)[slopes] * self.deviations
        return max(raw, norm(errors) / max(norm(effects), small))

    def has_minimiser(self):
        """Whether the loss rises in the end along every unpenalised direction that moves z."""
        basis = orth(self.a[:, (self.l1 == 0) & (self.l2 == 0)], 1e-12)
        if self.kind == "least-squares" or not basis.size:
            return True
        # By Stiemke's lemma: some residuals with strictly the right signs are orthogonal to those columns.
        for_others = (None, -1) if self.kind == "logistic" else (None, None)
        signs = [for_others if y else (1, None) for y in self.y]
        return linprog(np.zeros(len(basis)), A_eq=basis.T, b_eq=np.zeros(basis.shape[1]), bounds=signs).status == 0

    def solve(self):
        u = self._polish(self._conic())
        up, down, noise, root = self._slopes(u)
        margin = np.minimum(up, down)
        if not (margin >= -noise).all():
            raise OracleError("the KKT conditions do not hold")
        if not abs(self.a @ (self.scaled(self.raw(u)) - u)).max() <= 1e-7 * self.spread:
            raise OracleError("the fit is lost to rounding in raw units")
        exact = margin > 1e-4 * self.spread * self.w.sum() + 100 * noise
        loose = margin <= 1e-6 * self.spread * self.w.sum() + 100 * noise
        if np.linalg.svd(_unit_columns(root[:, loose])[0], compute_uv=False).min(initial=1) < 1e-6:
            return Optimum(self.raw(u), exact, False if self._has_other_optima(u, up, down, noise) else None)
        step = _newton(root, np.minimum(up, 0) - np.minimum(down, 0), 0 * noise, margin <= noise)
        if not (error := self.distance(self.raw(u + step), self.raw(u))) <= 1e-7:
            raise OracleError(f"a Newton step still moves the optimum by {error:.1e}")
        return Optimum(self.raw(u), exact, True)

    def _conic(self):
        """Clarabel's answer. It is only a start, so where Clarabel gives up, zero will do."""
        v = cp.Variable(len(self.scales))
        u, y = self.spread * v, self.y
        z = self.a @ u + self.offset
        if self.kind == "least-squares":
            loss = cp.square((z - y) / self.spread) / 2
        else:
            loss = (cp.logistic(z) if self.kind == "logistic" else cp.exp(z)) - cp.multiply(y, z)
        total = self.w @ loss + self.l1 / self.spread @ cp.abs(v) + self.l2 / 2 @ cp.square(v)
        low, high = np.flatnonzero(self.lower > -np.inf), np.flatnonzero(self.upper < np.inf)
        bounds = [u[k] >= self.lower[k] for k in low] + [u[k] <= self.upper[k] for k in high]
        with warnings.catch_warnings(action="ignore"), suppress(cp.SolverError):
            cp.Problem(cp.Minimize(total / self.w.sum()), bounds).solve(cp.CLARABEL)
        starts = [np.zeros(v.size)] + ([] if v.value is None else [u.value * self.a.any(axis=0)])
        return min((np.clip(start, self.lower, self.upper) for start in starts), key=self.objective)

    def _slopes(self, u):
        """The objective's slope up and down each coordinate, their rounding error, and a root of the Hessian."""
        _, first, second = self.rows(u)
        gradient = self.a.T @ (self.w * first) + self.l2 * u
        up = np.where(u < self.upper, gradient + np.where(u >= 0, self.l1, -self.l1), np.inf)
        down = np.where(u > self.lower, np.where(u <= 0, self.l1, -self.l1) - gradient, np.inf)
        sizes = abs(first) + second * (abs(self.a) @ abs(u) + abs(self.offset) + self.spread)
        noise = ROUNDING * (abs(self.a).T @ (self.w * sizes) + self.l1 + self.l2 * (abs(u) + self.spread))
        noise[noise == 0] = ROUNDING  # a column of zeros
        return up, down, noise, np.vstack([np.sqrt(self.w * second)[:, None] * self.a, np.diag(np.sqrt(self.l2))])

    def _piece(self, rising):
        """The interval on which each penalty is smooth: the one above zero where `rising`, and else the one below."""
        low = np.where((self.l1 > 0) & rising, np.maximum(self.lower, 0), self.lower)
        return low, np.where((self.l1 > 0) & ~rising, np.minimum(self.upper, 0), self.upper)

    def _polish(self, u):
        """Newton steps that stop at kinks. Once they settle, the coordinate that most wants to leave its kink may."""
        settled = 0
        for _ in range(2000):
            up, down, noise, root = self._slopes(u)
            free = (self.lower < u) & (u < self.upper) & ((u != 0) | (self.l1 == 0))
            pull = -np.minimum(up, down) / noise
            settled = settled + 1 if (pull[free] <= 1).all() else 0
            if settled > 3:
                if pull.max() <= 1:
                    return u
                free[pull.argmax()], settled = True, 0
            step = _newton(root, np.where(up < down, up, -down), noise, free)
            low, high = self._piece(np.where(u == 0, up < down, u > 0))
            ends = np.where(step > 0, high, low)
            room = np.divide(ends - u, step, out=np.full(len(u), np.inf), where=step != 0)
            length, ceiling = min(1, room.min()), self.objective(u) + 100 * noise @ abs(u)
            ceiling += ROUNDING * abs(ceiling)
            while self.objective(u + length * step) > ceiling:
                length /= 2
            u = np.where(room <= length, ends, u + length * step)
        raise OracleError("the Newton steps do not settle")

    def _has_other_optima(self, u, up, down, noise):
        """Whether u can move a fair way with no change in z or in the penalty."""
        tie = np.where(self.l1 > 0, 1e-7 * self.l1, noise)
        rises, falls = up <= tie, down <= tie
        moves = (rises | falls) & (self.l2 == 0)
        rising = np.where(u == 0, rises, u > 0)
        slope = np.where(rising, self.l1, -self.l1)[moves]
        flat = null_space(np.vstack([self.a[:, moves], slope / (np.linalg.norm(slope) or 1)]), 1e-14)
        if not flat.size:
            return False
        low, high = ((end - u) / self.spread for end in self._piece(rising))
        limits = np.minimum(np.concatenate([np.where(rises, high, 0)[moves], np.where(falls, -low, 0)[moves]]), 1)
        aim = np.random.default_rng(0).normal(size=flat.shape[1])
        ends = [linprog(c, np.vstack([flat, -flat]), limits, bounds=(None, None)).x for c in (aim, -aim)]
        return np.linalg.norm(ends[0] - ends[1]) > 1e-2


def _unit_columns(matrix):
    norms = np.linalg.norm(matrix, axis=0)
    norms[norms == 0] = 1
    return matrix / norms, norms


def _newton(root, gradient, noise, free):
    """The step on the free coordinates. A flat direction gets a huge one, unless its slope is only rounding."""
    free = free & root.any(axis=0)
    unit, norms = _unit_columns(root[:, free])
    _, values, vectors = np.linalg.svd(unit, full_matrices=False)
    slopes = vectors @ (gradient[free] / norms)
    slopes[(values < 1e-7) & (abs(slopes) < abs(vectors) @ (noise[free] / norms) / 10)] = 0
    step = np.zeros(len(free))
    step[free] = -vectors.T @ (slopes / np.maximum(values, 1e-13) ** 2) / norms
    return step
