"""A controller on a wall, on traced floors and walks that no constant was chosen on."""

import copy
import json
from dataclasses import replace
from functools import partial

import numpy as np

import rismask
from benchmarks.measuring import report
from benchmarks.pictures import picture
from testbed import floors, installed, measured, networks
from testbed.installed import START_S
from testbed.kept import InProcess
from testbed.networks import FAIR, Phones, Served
from testbed.trials import worker_pool

# Constants were chosen on the reference floor and its walks, on the traced floors below these and their
# walks, and on seeds below this one.
FLOORS, SEED = (108, 109, 110, 111), 3000
RUNS, FEW = 24, range(8)  # the few are each floor with each smoothing
CHANGES = ("joins", "leaves", "is carried elsewhere", "the board is turned by 5°")
DEATHS = {"the board dies": 0, "the board sticks on its best mask": 1}
UNCOUNTED = 32  # intervals after a change


def floor_of(seed, is_walk=False):
    # Each floor gets both smoothings.
    return floors.traced(FLOORS[seed // 2 % len(FLOORS)], is_walk)


class Watch:
    """Runs a site, and every 16 intervals holds its status against the truth."""

    def __init__(self):
        self.gains, self.oks = [], []

    def run(self, site, intervals, changed=False):
        best_db = site.served.best_db()
        for done in range(16, intervals + 1, 16):
            status = site.run(16).status
            if done > UNCOUNTED * changed and status.gain_db is not None:
                self.gains.append((status.gain_db - site.true_gain_db(), status.gain_std_db))
            if done > UNCOUNTED * changed and status.health == "ok":
                self.oks.append(best_db - site.served.value_db(status.best))
        return max(best_db - site.served.value_db(site.status.best), 0)


def trial(seed):
    """A cold start of four users, and each change from where that ends."""
    site, watch = installed.on_floor(floor_of(seed), 4, seed), Watch()
    found = {"128": watch.run(site, 128), "192": watch.run(site, 64)}
    watch.run(site, 64)
    found["cold_s"], found["delay"] = site.busy_s, (site.status.delay_s or 0) - site.feed["delay_s"]
    calm = copy.deepcopy(site)
    watch.run(calm, 256)
    found["shown"] = calm.shown_loss_db(site.time_s)
    for change in CHANGES:
        own = changed(copy.deepcopy(site), change, seed)
        found[change] = watch.run(own, 128, changed=True)
        found[change, "dips"] = own.dips_db(site.time_s, range(4 if change == "joins" else 3))
    for death, kept in DEATHS.items():
        own = copy.deepcopy(site)
        own.board.stuck = site.status.best.array * kept
        found[death] = intervals_until(own.run(160), site.time_s, "no_effect")
        own.board.stuck = None
        found[death, "back"] = own.run(128).loss_db()
    for health in ("no_reports", "no_gateway"):
        own = copy.deepcopy(site)
        own.is_fed, own.board.is_driven = health != "no_reports", health != "no_gateway"
        # The next two steps still learn from the last reports.
        best = own.run(8).status.best
        while own.status.health != health and own.time_s < site.time_s + 120:
            own.run(4)
        found[health] = own.time_s - site.time_s, own.run(64).status.best == best
    return found | {"gains": watch.gains, "oks": watch.oks}


def changed(site, change, seed):
    if change == "leaves":
        del site.users["ue3"]
    elif change in CHANGES[:3]:
        site.users["new" if change == "joins" else "ue3"] = 4
    else:
        site.board.served = installed.turned(site, floor_of(seed), seed, 5)
    return site


def intervals_until(site, since_s, health):
    times_s = [each.start_s for each in site.board.since(since_s) if each.health == health]
    return (min(times_s, default=np.inf) - since_s) / site.interval_s


def walk_trial(seed, speeds_m_s=(0.3, 1.2), make=rismask.Controller):
    """At each speed: the loss of the masks shown, and that of the mask from before the walk."""
    floor = floor_of(seed, is_walk=True)
    served, losses = Served.on(floor, range(len(floor.rx))), []
    still = installed.Site(served, {"walker": 0}, seed, interval_s=0.2, make=make).run(256)
    solve = partial(rismask.optimize, goal=FAIR, certificate="none")
    best = [solve(channel=served.among([place]).channel).mask for place in range(served.num_users)]
    start_s, had = still.time_s, still.status.best.array
    for speed_m_s, site in zip(
        speeds_m_s, [*(copy.deepcopy(still) for _ in speeds_m_s[1:]), still], strict=True
    ):
        place = site.users["walker"] = installed.walking(start_s, speed_m_s, served.num_users)
        site.run(128)
        levels_db = [
            served.among([place(at_s)]).levels_db([best[place(at_s)], site.board.mask_at(at_s), had])[:, 0]
            for at_s in np.arange(start_s, site.time_s, 0.1)
        ]
        best_db, *others_db = np.mean(levels_db, axis=0)
        losses.append(best_db - np.array(others_db))
    return losses


def kept_walk_trial(folder, seed):
    """The slow walk with the service's store and learner, on a simulated clock."""
    return walk_trial(seed, (0.3,), partial(InProcess, folder / f"walk-{seed}"))[0]


def codebook_trial(seed):
    codebook = installed.beams(floor_of(seed))
    site = installed.on_floor(floor_of(seed), 4, seed, codebook=codebook).run(256)
    return site.served.levels_db(codebook).mean(axis=1).max() - site.served.value_db(site.status.best)


def hour_trial(seed):
    site = installed.on_floor(floor_of(seed), 4, seed).run(512)
    since_s, busy_s, sent, first_db = site.time_s, site.busy_s, site.sent, site.loss_db()
    sizes = [len(json.dumps(site.run(1500).controller.save())) for _ in range(10)]
    healths = [each.health for each in site.board.since(since_s)]
    each_ms = 1000 * (site.busy_s - busy_s) / (site.sent - sent)
    return (
        1 - healths.count("ok") / len(healths),
        site.loss_db() - first_db,
        max(sizes[:5]),
        max(sizes[5:]),
        each_ms,
    )


def with_cells(seed, **cells):
    served = Served.drawn(floor_of(seed), 4, seed)
    served = replace(served, told=served.told | {"cells": cells}, states=cells.get("states", served.states))
    return installed.Site(served, {f"ue{place}": place for place in range(4)}, seed)


def out_of_reach(seed):
    site = installed.on_floor(floor_of(seed), 4, seed, spare=0)
    channel = site.board.served.channel
    hops = channel["ris_rx"] * np.array([[1], [1], [0], [0]])
    site.board.served = replace(site.board.served, channel=channel | {"ris_rx": hops})
    return site


def on_floor(seed, num_users=4, **more):
    return installed.on_floor(floor_of(seed), num_users, seed, spare=0, **more)


OTHERS = {
    "one user": partial(on_floor, num_users=1),
    "16 users": partial(on_floor, num_users=16),
    "means over a second": partial(on_floor, interval_s=1, feed={"window_s": 1}),
    "levels that wander by 1.2 dB": partial(on_floor, feed={"wander_db": 1.2}),
    "two of four users out of reach": out_of_reach,
    "2-bit cells": partial(with_cells, states=np.array([1, 1j, -1, -1j])),
    "shared lines": partial(with_cells, groups=np.arange(256) // 32 * 16 + np.arange(256) % 16),
    "stuck cells": partial(with_cells, fixed=dict.fromkeys(range(0, 256, 10), 1)),
    "min_hold_s 0.5": partial(on_floor, min_hold_s=0.5),
    "max_changes 16": partial(on_floor, max_changes=16),
} | ({"coupling": lambda seed: installed.full_wave(seed // 2 % 2, seed)} if measured.DATA.is_dir() else {})


def other_trial(case, seed):
    site = OTHERS[case](seed).run(384)
    since_s, loss_db = site.time_s, site.loss_db()
    site.run(128)
    is_ok = np.mean([each.health == "ok" for each in site.board.since(since_s)])
    if case == "two of four users out of reach":
        site.users = {name: place for name, place in site.users.items() if place < 2}
        loss_db = site.loss_db()
    return loss_db, site.shown_loss_db(since_s), is_ok


def pair_trial(seed):
    """One user has a second surface that is as strong. The losses of the pair, and of one at its best."""
    site, other = on_floor(seed, 1), Served.drawn(floors.boxed(seed), 1, seed)
    first, silent = site.board.served, other.channel | {"direct": 0 * other.channel["direct"]}
    alone = replace(first, channel=first.channel | {"direct": silent["direct"]})
    gain = 10 ** ((alone.best_db() - replace(other, channel=silent).best_db()) / 20)
    second = site.add_board(replace(other, channel=silent | {"ris_rx": gain * silent["ris_rx"]}))
    hops = {
        name: np.concatenate([first.channel[name], second.served.channel[name]])
        for name in ("tx_ris", "ris_rx")
    }
    both = Served(first.channel | hops, {})
    masks = [board.controller.status(site.time_s).best.array for board in site.run(768).boards]
    return both.loss_db(np.concatenate(masks)), both.best_db() - first.best_db()


def spread(values):
    return f"mean {np.mean(values):.2f}, median {np.median(values):.2f}, worst {np.max(values):.2f}"


def run(folder):
    for floor in FLOORS:
        floors.traced(floor), floors.traced(floor, is_walk=True)
    seeds, few = range(SEED, SEED + RUNS), [SEED + each for each in FEW]
    with worker_pool() as pool:
        main(list(pool.map(trial, seeds)))
        (slow, _), (fast, had) = np.transpose(list(pool.map(walk_trial, seeds[:16])), (1, 2, 0))
        report("a walker at 0.3 m/s", f"{spread(slow)} dB below", "≤ 5, aim 3", slow.mean() <= 5)
        figure = f"{spread(fast)} dB below; the mask that it had: {spread(had)}"
        report("a walker at 1.2 m/s", figure, "no worse", fast.mean() <= had.mean())
        kept, had = np.transpose(list(pool.map(partial(kept_walk_trial, folder), seeds[:16])))
        report(
            "the slow walker in the service", f"{spread(kept)} dB below; the mask that it had: {spread(had)}"
        )
        losses = list(pool.map(codebook_trial, seeds))
        report(
            "a codebook of 64, after 256 intervals",
            f"{spread(losses)} dB below",
            "≤ 0.5",
            np.mean(losses) <= 0.5,
        )
        alarms, drift, early, late, each_ms = np.transpose(list(pool.map(hour_trial, few[:2])))
        figure = (
            f"not ok for {alarms.round(4)}; drift {drift.round(2)} dB; saved {early} and then {late} bytes"
        )
        is_calm = not alarms.any() and drift.max() < 0.1 and (late < 1.1 * early).all()
        report("a calm hour", figure, "no alarm, drift or growth", is_calm)
        report("processor time once settled", f"{each_ms.round(2)} ms a report", "< 1", each_ms.max() < 1)
        for case in OTHERS:
            best, shown, is_ok = np.transpose(list(pool.map(partial(other_trial, case), few)))
            report(case, f"best: {spread(best)}; shown: {spread(shown)} dB below; ok for {is_ok.mean():.0%}")
        pair, one = np.transpose(list(pool.map(pair_trial, few)))
        report("two surfaces for one user", f"{spread(pair)} dB below; one at its best: {spread(one)}")
    plot(SEED + 3)


def main(trials):
    def each(key):
        return np.array([found[key] for found in trials])

    def judge(name, key, most_db, more=""):
        report(name, f"{spread(each(key))} dB below{more}", f"≤ {most_db}", each(key).mean() <= most_db)

    judge("a cold start after 128 intervals, the aim", "128", 0.3)
    judge("a cold start after 192 intervals", "192", 0.7)
    report(
        "its processor time, and its delay's error",
        f"{spread(each('cold_s'))} s; {spread(abs(each('delay')))} s",
    )
    judge("all masks shown from interval 256 on", "shown", 0.8)
    for change in CHANGES:
        dips_db = np.concatenate([found[change, "dips"] for found in trials])
        misses = f"; {(dips_db > 3).sum()} of {len(dips_db)} masks dip over 3 dB, at most {dips_db.max():.1f}"
        judge(f"{change}, after 128 intervals", change, 1, misses * (change != CHANGES[-1]))
    for death in DEATHS:
        report(f"{death}: no_effect", f"{spread(each(death))} intervals", "≤ 128", each(death).max() <= 128)
        judge("  128 intervals after its repair", (death, "back"), 1)
    for health in ("no_reports", "no_gateway"):
        after_s, is_kept = each(health).T
        figure = f"after at most {after_s.max():.0f} s; best is kept in {is_kept.sum():.0f} of {len(trials)}"
        report(health, figure, "≤ 60 s", after_s.max() <= 60 and is_kept.all())
    errors_db, stds_db = np.concatenate([found["gains"] for found in trials]).T
    share = np.mean(np.abs(errors_db) <= 2 * stds_db)
    error_db, std_db = np.median([abs(errors_db), stds_db], axis=1)
    figure = f"{share:.1%} of {len(stds_db)}; median error {error_db:.2f} dB, and deviation {std_db:.2f} dB"
    report("gain_db within two deviations", figure, "≥ 95%", share >= 0.95)
    losses = np.concatenate([found["oks"] for found in trials])
    figure = f"{(losses > 3).sum()} of {len(losses)}; worst {losses.max():.1f} dB"
    report("ok and over 3 dB short", figure, "< 1%", np.mean(losses > 3) < 0.01)


def plot(seed):
    """A cold start of three users, a fourth that joins, and a board that is dead for a while."""
    floor, (joins, dies, returns, end) = floor_of(seed), (256, 448, 608, 768)
    site = installed.on_floor(floor, 3, seed, spare=1).run(joins)
    site.users["ue3"], served = 3, site.board.served
    site.run(dies - joins).board.stuck = np.zeros(256, int)
    site.run(returns - dies).board.stuck = None
    site.run(end - returns)
    ticks = np.arange(end)
    random = np.random.default_rng(0).integers(2, size=(end, 256))

    def gains_db(masks):
        masks = np.where(((ticks >= dies) & (ticks < returns))[:, None], 0, masks)
        levels_db = served.levels_db(masks) - served.levels_db(random).mean(axis=0)
        levels_db[:joins, 3] = np.nan
        return levels_db.reshape(-1, 8, 4).mean(axis=1)

    # The peers are told the timing, and the first three users' true places or reports.
    first, codebook = served.among([0, 1, 2]), installed.beams(floor)
    places = floor.rx[np.random.default_rng([seed, 13]).permutation(len(floor.rx))[:3]]
    swept = Phones(first, seed).power_db(codebook).mean(axis=1).argmax()
    blind = max(networks.blind_masks(Phones(first, seed), joins // 4 * 3).values(), key=first.value_db)
    shown = {
        "rismask": [site.board.mask_at(START_S + (tick + 0.5) * site.interval_s) for tick in ticks],
        "mask from the geometry": [
            rismask.optimize(scene=floor.scene() | {"rx": places}, goal=FAIR).mask.array
        ]
        * end,
        "sweep of 64 beams": [*codebook, *[codebook[swept]] * (end - 64)],
        "conditional sample mean": [*random[: joins // 4 * 3], *[blind] * (end - joins // 4 * 3)],
    }
    times_s = (ticks[::8] + 4) * site.interval_s
    with picture("control", 2) as axes:
        axes[0].plot(times_s, gains_db(np.array(shown["rismask"])), label=[f"user {n + 1}" for n in range(4)])
        for name, masks in shown.items():
            axes[1].plot(times_s, np.nanmean(gains_db(np.array(masks)), axis=1), label=name)
        for ax, title in zip(axes, ("Each user, under rismask", "The users' mean"), strict=True):
            ax.axvline(joins * site.interval_s, color="grey", linestyle=":")
            ax.axvspan(dies * site.interval_s, returns * site.interval_s, color="grey", alpha=0.15)
            ax.set(
                xlabel="time (s)",
                ylabel="level over that of random masks (dB)",
                title=title,
                ylim=(-22, None),
            )
