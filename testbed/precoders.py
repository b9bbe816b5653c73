"""The usual ways to a base station's precoder and its surface's mask. The library shares none of this."""

import numpy as np


def response(problem, reflections):
    """H [Nt, Nr] of two hops with no coupling."""
    return problem.get("direct", 0) + (problem["tx_ris"].T * reflections) @ problem["ris_rx"]


def rates_of(channel, precoder, snr_db):
    gains = 10 ** (snr_db / 10) * np.abs(channel.T @ precoder) ** 2
    wanted = np.diag(gains)
    return np.log2(1 + wanted / (1 + (gains - np.diag(wanted)).sum(axis=1)))


def _receivers(channel, precoder):
    """Each user's gain of least mean square error, and the reciprocal of that error. The noise is 1."""
    heard = channel.T @ precoder
    total = 1 + (np.abs(heard) ** 2).sum(axis=1)
    return np.diag(heard) / total, total / (total - np.abs(np.diag(heard)) ** 2)


def wmmse(channel, snr_db, priorities=1, precoder=None, steps=300):
    """Christensen et al.'s iteration, from the regularised zero-forcing precoder unless one is given."""
    channel, identity = channel * 10 ** (snr_db / 20), np.eye(len(channel))
    if precoder is None:
        precoder = np.linalg.solve(channel.conj() @ channel.T + channel.shape[1] * identity, channel.conj())
    before = -np.inf
    for _ in range(steps):
        precoder = precoder / np.linalg.norm(precoder)
        gains, weights = _receivers(channel, precoder)
        if (now := np.sum(priorities * np.log(weights))) < before * (1 + 1e-7):
            break
        before, loads = now, priorities * weights * np.abs(gains) ** 2
        covariance = (channel.conj() * loads) @ channel.T + loads.sum() * identity
        precoder = np.linalg.solve(covariance, channel.conj() * priorities * weights * gains)
    return precoder / np.linalg.norm(precoder)


def best_rate(channel, snr_db, priorities, rng, starts=20):
    """The best of WMMSE from its usual start, from each user alone, and from random sets of users."""
    users = channel.shape[1]
    sets = [
        np.ones(users),
        *np.eye(users),
        *(rng.permutation(users) <= rng.integers(len(channel)) for _ in range(starts)),
    ]
    precoders = (
        wmmse(channel * chosen, snr_db, priorities) for chosen in sets if np.any(chosen * priorities)
    )
    return max(np.sum(priorities * rates_of(channel, each, snr_db)) for each in precoders)


def alternating(problem, snr_db, rng, rounds=60):
    """WMMSE in turns with continuous phases, which are then rounded to ±1 at the best of 16 common turns.

    The phases' step is a few ascents along the gradient of the sum rate, with backtracking, as in Guo et al.
    The result is the sum rate of the rounded mask, with WMMSE run once more.
    """
    size, stride, precoder = 10 ** (snr_db / 20), 1.0, None
    phases, before = np.exp(2j * np.pi * rng.random(len(problem["tx_ris"]))), 0

    def total(reflections):
        return rates_of(response(problem, reflections), precoder, snr_db).sum()

    for _ in range(rounds):
        precoder = wmmse(response(problem, phases), snr_db, precoder=precoder, steps=10)
        for _ in range(5):
            heard = size * response(problem, phases).T @ precoder
            everything = 1 + (np.abs(heard) ** 2).sum(axis=1, keepdims=True)
            others = everything - np.abs(np.diag(heard))[:, None] ** 2
            pulls = heard.conj() * (1 / everything - (1 - np.eye(len(heard))) / others)
            slopes = -(
                phases * ((problem["ris_rx"] @ pulls) * (problem["tx_ris"] @ precoder)).sum(axis=1)
            ).imag
            here, slopes, stride = total(phases), slopes / (np.abs(slopes).max() + 1e-300), min(2 * stride, 2)
            while stride > 1e-6 and total(phases * np.exp(1j * stride * slopes)) < here:
                stride /= 2
            phases = phases * np.exp(1j * stride * slopes)
        if (now := total(phases)) < before * (1 + 1e-4):
            break
        before = now
    masks = np.sign((phases * np.exp(1j * np.pi * np.arange(16)[:, None] / 8)).real)
    channels = [response(problem, mask) for mask in masks]
    channel = max(
        channels, key=lambda each: rates_of(each, wmmse(each, snr_db, 1, precoder, 5), snr_db).sum()
    )
    return max(rates_of(channel, wmmse(channel, snr_db, 1, each), snr_db).sum() for each in (precoder, None))
