"""Masks learned from few readings: on full-wave surfaces, in a ray-traced office, and on a physical array."""

import os
from functools import partial

import numpy as np

import rismask
from benchmarks.measuring import peak_mb, report
from benchmarks.pictures import picture
from testbed import campaigns, measured
from testbed.campaigns import Meter, picked_beam, tuned
from testbed.trials import worker_pool

# The method's constants were chosen on seeds below this one.
SEED = 1000
DRIFTS_DB = (0, 1)
READINGS = (32, 64, 128, 256)
RECEIVERS = range(16)


def run(folder):
    cost()
    with worker_pool() as pool:
        unexplained(pool)
        if measured.DATA.is_dir():
            physical_array(pool)
            curves = {"Full-wave surfaces": full_wave(pool), "Office, receiver not given": office(pool)}
            coupled_office(pool)
            with picture("learning", 2) as axes:
                for ax, (title, ways) in zip(axes, curves.items(), strict=True):
                    for name, values in ways.items():
                        report(f"{title}, {name}, {READINGS}", f"{np.round(values, 2).tolist()} dB below")
                        ax.loglog(READINGS, values, marker="o", label=name)
                    ax.set(
                        title=title,
                        xlabel="readings",
                        ylabel="mean below the best known (dB)",
                        ylim=(0.02, 30),
                    )
                    ax.set_xticks(READINGS, READINGS)
                    ax.set_yticks([0.3, 1, 3, 10, 30], [0.3, 1, 3, 10, 30])
                    ax.minorticks_off()


def learned(meter, budget):
    return tuned(meter.power_db, budget, seed=meter.seed, **meter.link.told).best


def climbed(meter, budget):
    """With no model, from the scene's best mask where it has a receiver."""
    scene = meter.link.told["scene"]
    start = rismask.optimize(scene=scene).mask if "rx" in scene else None
    return tuned(meter.power_db, budget, seed=meter.seed, num_cells=meter.link.num_cells, start=start).best


PEERS = {
    "tune with no model": climbed,
    "beam sweep": campaigns.beam_sweep,
    "conditional sample mean": campaigns.conditional_sample_mean,
}


def losses_db(runs, numbered):
    """Of each run, which is a way, a budget and a drift. The best known mask may be one of theirs."""
    seed, link = numbered
    levels = np.array(
        [link.level_db(way(Meter(link, budget, seed, drift_db), budget)) for way, budget, drift_db in runs]
    )
    return max(link.best_db(), levels.max()) - levels


def table(pool, links, runs):
    """Each run's losses, over the links."""
    return dict(
        zip(runs, np.transpose(list(pool.map(partial(losses_db, runs), enumerate(links, SEED)))), strict=True)
    )


def compared(pool, links):
    """The losses of `learned` with 128 and 256 readings, and each way's curve."""
    runs = [(way, budget, 0) for way in (learned, *PEERS.values()) for budget in READINGS]
    losses = table(pool, links, runs + [(learned, budget, 1) for budget in (128, 256)])
    ways = {"tune with a scene": learned} | PEERS
    return losses, {
        name: [losses[way, budget, 0].mean() for budget in READINGS] for name, way in ways.items()
    }


def show(name, losses, most_db):
    figure = f"mean {losses.mean():.2f} dB, worst {losses.max():.2f} dB below"
    report(name, figure, f"≤ {most_db}", losses.mean() <= most_db)


def full_wave(pool):
    losses, curves = compared(pool, [campaigns.full_wave(number, SEED) for number in range(24)])
    for drift_db in DRIFTS_DB:
        for budget, most_db in ((128, 0.7), (256, 0.4)):
            show(
                f"full-wave, {budget} powers, drift {drift_db} dB", losses[learned, budget, drift_db], most_db
            )
    show("full-wave, 128 powers, the aim", losses[learned, 128, 0], 0.3)
    boards = list(pool.map(learned_board, range(0, 24, 6)))
    links = [on_board(boards[number // 6], number) for number in range(24) if number % 6]
    runs = [(learned, budget, drift_db) for budget in (32, 16) for drift_db in DRIFTS_DB]
    for (_, budget, drift_db), values in table(pool, links, runs).items():
        figure = f"median {np.median(values):.2f} dB, worst {values.max():.2f} dB below"
        report(
            f"a new link, {budget} powers{', the aim' * (budget == 16)}, drift {drift_db} dB",
            figure,
            "≤ 0.5",
            np.median(values) <= 0.5,
        )
    return curves


def learned_board(number):
    link = campaigns.full_wave(number, SEED)
    return tuned(Meter(link, 256, SEED).power_db, 256, **link.told).scene


def on_board(learned_scene, number):
    link = campaigns.full_wave(number, SEED)
    return campaigns.Link(
        link.channel, link.states, {"scene": learned_scene | {"rx": link.told["scene"]["rx"]}}
    )


def office(pool):
    links = [campaigns.office(number, SEED, constant) for constant in (0.3, 2) for number in RECEIVERS]
    losses, curves = compared(pool, links)
    for drift_db in DRIFTS_DB:
        for budget, most_db in ((128, 1.2), (256, 0.6)):
            for constant, values in zip(
                (0.3, 2), np.split(losses[learned, budget, drift_db], 2), strict=True
            ):
                show(f"office, constant {constant}, {budget} powers, drift {drift_db} dB", values, most_db)
    return curves


def coupled_office(pool):
    links = [campaigns.office(number, SEED, (0.3, 2)[number // 2 % 2], coupled=True) for number in RECEIVERS]
    losses = table(
        pool, links, [(way, 288, drift_db) for way in (learned, climbed) for drift_db in DRIFTS_DB]
    )
    for drift_db in DRIFTS_DB:
        ours, peer = losses[learned, 288, drift_db], losses[climbed, 288, drift_db]
        figure = (
            f"mean {ours.mean():.2f} dB, worst {ours.max():.2f} dB below; with no model {peer.mean():.2f}"
        )
        report(
            f"coupled office, 2N powers, drift {drift_db} dB",
            figure,
            "less, and ≤ 4",
            ours.mean() < peer.mean() and ours.max() <= 4,
        )


def without_scene(meter, budget):
    return tuned(meter.power_db, budget, seed=meter.seed, num_cells=meter.link.num_cells).best


def unexplained(pool):
    for side, count in ((8, 16), (16, 24)):
        links, budget = (
            [campaigns.unexplained(SEED + number, (side, side)) for number in range(count)],
            8 * side**2,
        )
        losses = table(
            pool,
            links,
            [(way, budget, drift_db) for way in (learned, without_scene) for drift_db in DRIFTS_DB],
        )
        for drift_db in DRIFTS_DB:
            ours, peer = (losses[way, budget, drift_db].mean() for way in (learned, without_scene))
            figure = f"{ours:.2f} dB below with a wrong scene, and {peer:.2f} with none"
            report(
                f"Rayleigh, {side**2} cells, 8N powers, drift {drift_db} dB",
                figure,
                "within 0.3",
                ours <= peer + 0.3,
            )


def physical_array(pool):
    trusted = []
    for campaign, least in (("clear", 0.9), ("echoes", 0.8), ("blocked", None)):
        losses, sure = np.transpose(list(pool.map(picked_beam, measured.array_captures(campaign))))
        share, trusted = np.mean(losses <= 1), [*trusted, *losses[sure > 0]]
        figure = f"{share:.0%} within 1 dB, {sure.sum():.0f} of {len(sure)} trusted"
        report(
            f"a physical array, {campaign}",
            figure,
            f"≥ {least:.0%}" if least else "",
            least and share >= least,
        )
    bad = int((np.array(trusted) >= 3).sum())
    report(
        "the array's trusted fits that lose 3 dB",
        f"{bad} of {len(trusted)}",
        "≤ 3%",
        bad <= 0.03 * len(trusted),
    )


def cost():
    totals = {}
    for side, budget in ((8, 32), (16, 128), (16, 256), (16, 2048), (32, 256)):
        link, times = campaigns.simulated(SEED, (side, side), coupling=1, walls=0.3), []
        tuning = partial(tuned, Meter(link, budget, SEED).power_db, budget, times=times, **link.told)
        _, peak = peak_mb(os.getpid(), tuning)
        totals[side, budget] = sum(times)
        name, figure = (
            f"{side**2} coupled cells, {budget} powers",
            f"{max(times):.1f} s a round, {sum(times):.1f} s in all, {peak:.0f} MB",
        )
        if side == 16:
            report(name, figure, "≤ 2, ≤ 20", max(times) <= 2 and sum(times) <= 20)
        elif side == 32:
            ratio = sum(times) / totals[16, budget]
            report(
                name, f"{figure}; {ratio:.1f}× the time of 256", "≤ 10×, < 1 GB", ratio <= 10 and peak < 1000
            )
