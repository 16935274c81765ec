#!/usr/bin/env python3
"""Races the regulator under limits against DAQP, and prints a table.

    pip install numpy scipy daqp
    python3 benches/limits.py

DAQP gets the shortest horizon that is optimal for all time, found in hindsight, and is started warm. Its time leaves out
its update for each new state.
"""

import json
import subprocess
import tempfile
from pathlib import Path

import daqp
import numpy as np
from scipy import linalg

TICKS = 25
generator = np.random.default_rng(0)


def sampled(a, b, period):
    n, m = np.shape(b)
    both = linalg.expm(period * np.block([[np.array(a), np.array(b)], [np.zeros((m, n + m))]]))
    return both[:n, :n], both[:n, n:]


def problems():
    """Each is A, B, Q, R, the limits on inputs and on rates, the limited outputs, their limits, and the start. 0 is no limit."""
    a, b = sampled([[0, 1], [0, 0]], [[0], [1]], 0.1)
    yield "A cart", a, b, np.eye(2), np.eye(1), [10], [0], np.eye(2), [0, 0], [20, 20]
    yield "A cart with a speed limit", a, b, np.diag([1, 0]), 0.1 * np.eye(1), [1], [0], [[0, 1]], [2], [-15, 0]
    a, b = sampled([[0, 15, 15, 0], [0, -4, 0, 0], [0, 0, 0, 1], [0, 0, 0, -5]], [[0], [2], [0], [25]], 0.05)
    yield "A car with a steering rate", a, b, np.diag([1, 0, 1, 0]), np.eye(1), [0.3], [0.01], np.eye(4), [0] * 4, [3.5, 0, 0, 0]
    springs = np.eye(6, k=1) + np.eye(6, k=-1) - 2 * np.eye(6)
    forces = np.vstack([np.zeros((6, 3)), np.eye(6)[:, ::2]])
    a, b = sampled(np.block([[np.zeros((6, 6)), np.eye(6)], [springs, np.zeros((6, 6))]]), forces, 0.5)
    yield "Six masses", a, b, np.eye(12), np.eye(3), [0.5] * 3, [0] * 3, np.eye(12), [4] * 12, [2] * 6 + [0] * 6


def peer(horizon, a, b, q, r, most_input, most_rate, output, most_output, start, pushes):
    """DAQP's inputs and times, with the inputs of the horizon as its unknowns."""
    (n, m), size = b.shape, horizon * b.shape[1]
    unit = np.eye(size + n + m)
    state, last, weight, rows, limits = unit[size : size + n], unit[size + n :], 0, [unit[:size]], [np.tile(most_input, horizon)]
    for u in np.split(unit[:size], horizon):
        weight = weight + state.T @ q @ state + u.T @ r @ u
        state = a @ state + b @ u
        for signal, most in ((u - last, most_rate), (output @ state, most_output)):
            if most[0] > 0:
                rows.append(signal), limits.append(most)
        last = u
    weight = weight + state.T @ linalg.solve_discrete_are(a, b, q, r) @ state
    rows, limits = np.vstack(rows), np.concatenate(limits)
    hessian, normals = (weight + weight.T)[:size, :size] / 2, rows[size:, :size].copy()
    times = np.full(TICKS, np.inf)
    for _ in range(5):
        solver, point, inputs = daqp.Model(), np.r_[start, np.zeros(m)], []
        for tick, push in enumerate(pushes):
            slope, shift = weight[:size, size:] @ point, rows[:, size:] @ point
            if tick == 0:
                solver.setup(hessian, slope, normals, limits - shift, -limits - shift, np.zeros(len(limits), np.intc))
            solver.update(f=slope, bupper=limits - shift, blower=-limits - shift)
            plan, _, _, info = solver.solve()
            inputs.append(np.array(plan[:m]))
            times[tick], point = min(times[tick], info["solve_time"]), np.r_[a @ point[:n] + b @ inputs[-1] + push, inputs[-1]]
    return np.array(inputs), times


def ours(problem):
    with tempfile.NamedTemporaryFile("w", suffix=".json") as file:
        json.dump([np.atleast_2d(part).tolist() for part in problem], file)
        file.flush()
        command = ["cargo", "bench", "--quiet", "--package", "benches", "--features=rayon", "--bench", "limits", "--", "--problem", file.name]
        return {key: np.array(value) for key, value in json.loads(subprocess.check_output(command, cwd=Path(__file__).parent)).items()}


print("| Problem | First tick | Later ticks | Worst later tick | Far from limits | Plain gain |\n|---|---|---|---|---|---|")
for name, *problem in problems():
    problem = [np.array(part, float) for part in problem]
    problem.append(1e-3 * generator.uniform(-1, 1, (TICKS, len(problem[4]))) * problem[4] @ problem[1].T)
    mine = ours(problem)
    inputs, theirs = peer(int(mine["horizon"]), *problem)
    assert np.abs(inputs - mine["inputs"]).max() < 1e-4, name
    figures = [(figure(mine["times"]), figure(theirs)) for figure in (lambda t: t[0], lambda t: t[1:].mean(), lambda t: t[1:].max())]
    cells = [f"{own * 1e6:.3g} µs, {other / own:.1f}" for own, other in figures] + [f"{time * 1e9:.0f} ns" for time in mine["quiet"][::-1]]
    print("|", " | ".join([name, *cells]), "|", flush=True)
