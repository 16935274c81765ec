#!/usr/bin/env python3
"""Races lqr-pi against SLICOT, Drake, SciPy, QuantEcon and NumPy, and prints a table.

    pip install numpy scipy slycot quantecon && pip install --no-deps drake
    python3 benches/compare.py [--rounds N] [--threads N] [--faer]
"""

import argparse
import json
import os
import subprocess
import tempfile
import time
from pathlib import Path

parser = argparse.ArgumentParser()
parser.add_argument("--rounds", type=int, default=3)
parser.add_argument("--threads", type=int, default=1, help="for both sides; above 1, only large equations race")
parser.add_argument("--faer", action="store_true", help="race the faer build in place of the peers")
OPTIONS = parser.parse_args()
# Before NumPy loads.
os.environ.update(dict.fromkeys(["OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS", "RAYON_NUM_THREADS"], str(OPTIONS.threads)))

import numpy as np
import quantecon
import slycot
from pydrake.math import ContinuousAlgebraicRiccatiEquation, DiscreteAlgebraicRiccatiEquation
from scipy import linalg, signal

generator = np.random.default_rng(0)
# Apart, so that the number of timed trials does not change the problems drawn after them.
noise = np.random.default_rng(1)


def built(*flags):
    """The path of this crate's side of the race."""
    command = ["cargo", "bench", "--quiet", "--no-run", "--message-format=json", "--package", "benches", "--bench", "race", "--features=rayon", *flags]
    messages = map(json.loads, subprocess.check_output(command, cwd=Path(__file__).parent.parent, text=True).splitlines())
    return next(message["executable"] for message in messages if message.get("executable"))


PROGRAM = built()
ON_FAER = OPTIONS.faer and built("--no-default-features", "--features=faer")


def ours(program, job, path):
    seconds, answer = subprocess.check_output([program, "--job", job, path], text=True).split()
    return float(seconds), float(answer)


def theirs(work):
    times, deadline = [], time.perf_counter() + 0.4
    while time.perf_counter() < deadline:
        begun = time.perf_counter()
        work()
        times.append(time.perf_counter() - begun)
    return min(times)


def race(title, job, matrices, peers, expected, tolerance=1e-8):
    """The sides take turns, so that a busy spell slows both. Each keeps its shortest time."""
    with tempfile.NamedTemporaryFile("w", suffix=".json") as file:
        json.dump([matrix.tolist() for matrix in matrices], file)
        file.flush()
        others = lambda: {"faer": ours(ON_FAER, job, file.name)[0]} if ON_FAER else {name: theirs(work) for name, work in peers.items()}
        rounds = [(ours(PROGRAM, job, file.name), others()) for _ in range(OPTIONS.rounds)]
    mine, answer = min(mine for mine, _ in rounds)
    assert abs(answer / expected - 1) < tolerance, f"{title}: {answer} differs from {expected}"
    best, peer = min((seconds, name) for _, times in rounds for name, seconds in times.items())
    print(f"| {title} | {mine * 1e3:.3g} ms | {peer} | {best * 1e3:.3g} ms | {best / mine:.2f} |", flush=True)


def plant(size, radius):
    a = generator.standard_normal((size, size))
    return a * (radius / np.abs(linalg.eigvals(a)).max())


def weight(size):
    root = generator.standard_normal((size, size))
    return root @ root.T + np.eye(size)


def products(columns):
    first, second = np.triu_indices(len(columns))
    return columns[first] * columns[second]


def moments(x, u, x_next):
    """Sums of products of the quadratic features, 1,024 rows at a time."""
    now, after, sums = np.vstack([x.T, u.T, np.ones(len(x))]), x_next.T.copy(), [0, 0]
    for at in range(0, len(x), 1024):
        features = products(now[:, at : at + 1024])
        sums[0] += features @ features.T
        sums[1] += features @ products(after[:, at : at + 1024]).T
    return sums


def trial(rows=10**6):
    """O-LSPI on the paper's plant. The rollout is a compiled filter for each mode, not a Python loop."""
    a = 0.95 * np.eye(3) + 0.01 * (np.eye(3, k=1) + np.eye(3, k=-1))
    b = np.array([[1, 0.1], [0, 0.1], [0, 0.1]])
    poles, modes = linalg.eigh(a)
    u = noise.standard_normal((rows, 2))
    forcing = modes.T @ (b @ u.T + noise.standard_normal((3, rows)))
    x = (modes @ [signal.lfilter([0, 1], [1, -pole], row) for pole, row in zip(poles, forcing)]).T
    fit, gain = linalg.solve(*moments(x[:-1], u[:-1], x[1:])), np.zeros((2, 3))
    for _ in range(4):
        policy, theta = np.vstack([np.eye(3), -gain]), np.eye(5)
        for _ in range(45):
            value, form = policy.T @ theta @ policy, np.zeros((6, 6))
            form[np.triu_indices(6)] = fit @ (2 * value - np.diag(np.diag(value)))[np.triu_indices(3)]
            theta = np.eye(5) + (form + form.T)[:5, :5] / 2
        gain = linalg.solve(theta[3:, 3:], theta[3:, :3])
    return gain


def hard():
    """Plants that are sampled a billion times per time constant, which take extended precision."""
    for n in [12, 50]:
        m = n // 4
        a, b, q, r = plant(n, 1.1), generator.standard_normal((n, m)), weight(n), weight(m)
        sampled = [np.eye(n) + 1e-9 * a, 1e-9 * b, 1e-9 * q, 1e-9 * r]
        limit = linalg.solve_continuous_are(a, b, q, r)[0, 0]
        race(f"Hard Riccati, n = {n}", "riccati", sampled, {"SciPy": lambda: linalg.solve_discrete_are(*sampled)}, limit, 1e-4)


def continuous(sizes):
    for n in sizes:
        m = n // 4
        a, b, q, r = plant(n, 1.1), generator.standard_normal((n, m)), weight(n), weight(m)
        peers = {"SLICOT SB02MD": lambda: slycot.sb02md(n, a.copy(), b @ np.linalg.solve(r, b.T), q.copy(), "C")[0]}
        if n < 200:
            peers["SciPy"] = lambda: linalg.solve_continuous_are(a, b, q, r)
            peers["Drake"] = lambda: ContinuousAlgebraicRiccatiEquation(a, b, q, r)
        race(f"Continuous Riccati, n = {n}", "care", [a, b, q, r], peers, peers["SLICOT SB02MD"]()[0, 0], 1e-6)
    for n in sizes:
        a, q = plant(n, 0.95) - np.eye(n), weight(n)
        peers = {
            "SLICOT SB03MD": lambda: slycot.sb03md57(a.copy(), C=-q, dico="C"),
            "SciPy": lambda: linalg.solve_continuous_lyapunov(a.T, -q),
        }
        race(f"Continuous Lyapunov, n = {n}", "lyap", [a, q], peers, peers["SciPy"]()[0, 0])
    for n in sizes:
        a, b, c = plant(n, 0.95) - np.eye(n), plant(n, 0.95) - np.eye(n), generator.standard_normal((n, n))
        peers = {
            "SLICOT SB04MD": lambda: slycot.sb04md(n, n, a.copy(), b.copy(), c.copy()),
            "SciPy": lambda: linalg.solve_sylvester(a, b, c),
        }
        race(f"Sylvester, n = {n}", "sylvester", [a, b, c], peers, peers["SciPy"]()[0, 0])


def held(a, b, dt):
    joint = linalg.expm(np.block([[a, b], [np.zeros((b.shape[1], sum(b.shape)))]]) * dt)
    return joint[: len(a), : len(a)], joint[: len(a), len(a) :]


def riccati_peers(a, b, q, r):
    return {"SciPy": lambda: linalg.solve_discrete_are(a, b, q, r), "SLICOT SB02OD": lambda: slycot.sb02od(*b.shape, a, b, q, r, "D")[0]}


def race_design(title, job, matrices, peers):
    race(title, job, matrices, peers, next(iter(peers.values()))()[0, 0], 1e-5)


def designs(n, dt=0.1):
    """The calls that users make, on a stable plant with unit weights."""
    m = n // 4
    a, b, h = plant(n, 1) - 1.3 * np.eye(n), generator.standard_normal((n, m)), generator.standard_normal((m, n))
    (f, g), q, r = held(a, b, dt), np.eye(n), np.eye(m)
    joint = np.block([[a, b], [np.zeros((m, n + m))]])

    def lqrd():
        step = linalg.expm(np.block([[-joint.T, np.eye(n + m)], [0 * joint, joint]]) * dt)
        motion = step[n + m :, n + m :]
        w = motion.T @ step[: n + m, n + m :]
        w = (w + w.T) / 2
        return slycot.sb02od(n, m, motion[:n, :n], motion[:n, n:], w[:n, :n], w[n:, n:], "D", L=w[:n, n:])[0]

    def horizon():
        p = q
        for _ in range(50):
            pg = p @ g
            p = q + f.T @ (p - pg @ np.linalg.solve(r + g.T @ pg, pg.T)) @ f
        return p

    peak = lambda: np.array([[slycot.ab13dd("D", "I", "S", "Z", n, m, m, f, q, g, h, 0 * r)[0]]])
    race_design(f"kalman, n = {n}", "kalman", [f, g, h], riccati_peers(f.T, h.T, g @ g.T, r))
    race_design(f"lqrd, n = {n}", "lqrd", [a, b, np.array([[dt]])], {"SciPy and SLICOT": lqrd})
    race_design(f"finite_horizon_lqr, n = {n}", "horizon", [f, g], {"NumPy": horizon})
    race_design(f"from_continuous, n = {n}", "sample", [a, b, np.array([[dt]])], {"SciPy": lambda: linalg.expm(joint * dt)})
    race_design(f"hinf_norm, n = {n}", "hinf", [f, g, h], {"SLICOT AB13DD": peak})


def chains(n=80, dt=0.1):
    """Masses on springs and a heat rod, driven at one end, and weighed or measured at the other."""
    links = lambda size: np.eye(size, k=1) + np.eye(size, k=-1) - 2 * np.eye(size)
    masses = np.block([[np.zeros((n // 2, n // 2)), np.eye(n // 2)], [links(n // 2), 0.03 * links(n // 2)]])
    for name, a, driven, seen in [("masses", masses, n // 2, n // 2 - 1), ("rod", links(n), 0, n - 1)]:
        b, h, one = np.eye(n)[:, [driven]], np.eye(n)[[seen]], np.eye(1)
        f, g = held(a, b, dt)
        race_design(f"dlqr, {name}, n = {n}", "dlqr", [f, g, h], riccati_peers(f, g, h.T @ h, one))
        race_design(f"kalman, {name}, n = {n}", "kalman", [f, g, h], riccati_peers(f.T, h.T, g @ g.T, one))
        race_design(f"lqr, {name}, n = {n}", "lqr", [a, b, h], {"SciPy": lambda: linalg.solve_continuous_are(a, b, h.T @ h, one)})


def main():
    print("| Work | lqr-pi | Fastest peer | Its time | Ratio |\n|---|---|---|---|---|")
    sizes = [4, 12, 50, 200, 400] if OPTIONS.threads == 1 else [200, 400]
    for n in sizes:
        m = n // 4
        a, b, q, r = plant(n, 1.1), generator.standard_normal((n, m)), weight(n), weight(m)
        peers = {
            "QuantEcon": lambda: quantecon.solve_discrete_riccati(a, b, q, r),
            "Drake": lambda: DiscreteAlgebraicRiccatiEquation(a, b, q, r),
            "SLICOT SB02MD": lambda: slycot.sb02md(n, a.copy(), b @ np.linalg.solve(r, b.T), q.copy(), "D"),
        }
        if n < 200:  # The methods on the pencil are far behind above that.
            peers["SLICOT SB02OD"] = lambda: slycot.sb02od(n, m, a, b, q, r, "D")
            peers["SciPy"] = lambda: linalg.solve_discrete_are(a, b, q, r)
        race(f"Riccati, n = {n}", "riccati", [a, b, q, r], peers, peers["QuantEcon"]()[0, 0])
    for n in sizes:
        a, q = plant(n, 0.95), weight(n)
        peers = {
            "QuantEcon": lambda: quantecon.solve_discrete_lyapunov(a.T, q),
            "SLICOT SB03MD": lambda: slycot.sb03md57(a.copy(), C=-q, dico="D"),
            "SciPy": lambda: linalg.solve_discrete_lyapunov(a.T, q),
        }
        race(f"Lyapunov, n = {n}", "lyapunov", [a, q], peers, peers["SciPy"]()[0, 0])
    if OPTIONS.threads > 1:
        return
    continuous(sizes)
    for n, m, rows in [(3, 2, 100_000), (12, 4, 20_000), (24, 6, 5000)]:
        log = [generator.standard_normal((rows, width)) for width in (n, m, n)]
        race(f"Moments, n = {n}, m = {m}, M = {rows:,}", "moments", log, {"blocked NumPy": lambda: moments(*log)}, rows)
    # The two sides draw different noise, so their gains agree only statistically.
    race("One trial of the paper, M = 10⁶", "trial", [], {"NumPy": trial}, trial()[0, 0], tolerance=0.05)
    hard()
    for n in [4, 12, 50]:
        designs(n)
    chains()


if __name__ == "__main__":
    main()
