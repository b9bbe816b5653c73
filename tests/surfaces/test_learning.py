"""Two nodes and a learner that share only a database, judged by the true channels. Time is simulated."""

import numpy as np
import pytest

from rismask.base.masks import parse_mask
from rismask.control import intake, replica
from rismask.service.store import schema
from rismask.service.store.errors import Conflict
from rismask.service.surfaces import upkeep
from rismask.service.surfaces.serving import Batch, Step
from rismask_client import files


def is_served(site):
    status = site.status
    return (status.health, site.loss_db() < 1, status.num_reports) == ("ok", True, site.sent)


def healths(site, since_s):
    return {each.health for each in site.board.since(since_s)}


def test_a_cold_start_is_served_and_its_history_says_when(settled):
    site = settled()
    assert is_served(site)
    assert site.status.gain_db == pytest.approx(site.true_gain_db(), abs=2 * site.status.gain_std_db)
    changes = site.controller.history()
    assert [each.health for each in changes if each.change == "health"] == ["learning", "ok"]
    assert [each.best for each in changes if each.change == "best"][-1] == site.status.best.raw
    assert (changes[0].change, changes[0].settings["interval_s"]) == ("settings", 0.24)
    assert [each.time_s for each in changes] == sorted(each.time_s for each in changes)


def test_a_restart_loses_nothing_and_needs_no_cold_start(settled, database):
    site = settled(**database)
    since_s = site.time_s
    for _ in range(6):
        before = site.run(16).status
        site.controller.restart()
        assert (site.status.best, site.status.num_reports) == (before.best, before.num_reports)
    assert (is_served(site), healths(site, since_s)) == (True, {"ok"})
    assert site.shown_loss_db(since_s) < 1


def test_a_new_surface_takes_no_learner_until_it_is_used(small):
    kept = small().controller
    kept.now += 60
    assert kept.learn() == []
    kept.serve(Step(kept.now, None))
    assert len(kept.learn()) == 1


def test_a_calm_surface_seldom_writes_a_snapshot(settled):
    site, looks = settled().run(400), []
    kept = site.controller
    kept.learns = False
    for _ in range(40):
        site.run(24)
        kept.learns = True
        looks += kept.learn()
        kept.learns = False
    assert len(looks) == 40
    assert looks.count("unchanged") > 28
    assert is_served(site)


def test_a_user_who_joins_and_a_board_that_dies_are_noticed(settled):
    site = settled()
    site.users["new"] = 2
    assert is_served(site.run(192))
    site.board.stuck = np.zeros(64, int)
    assert site.run(128).status.health == site.controller.history()[-1].health == "no_effect"


def test_silence_reaches_the_history_with_no_request(settled):
    kept = settled().controller
    kept.now += 30
    assert kept.learn() == ["unchanged"]
    assert (kept.history()[-1].change, kept.history()[-1].health) == ("health", "no_gateway")
    kept.now += 30
    assert kept.learn() == []


def test_with_no_learner_it_is_served_but_is_not_ok_and_then_catches_up(settled):
    site = settled()
    kept, best = site.controller, site.status.best
    kept.learns = False
    assert (site.run(160).status.health, site.status.best) == ("learning", best)
    assert kept.node.page("", limit=1, after=0, health="learning")[0][1]["num_reports"] == site.sent
    kept.learns = True
    assert is_served(site.run(8))


@pytest.mark.parametrize("damage", [b"", b"00000000{}", None], ids=["empty", "wrong", "one bit"])
def test_a_damaged_snapshot_is_rebuilt_from_the_reports(settled, damage):
    site = settled()
    kept, since_s, best = site.controller, site.time_s, site.status.best
    snapshot = schema.parts.c.name == "snapshot"
    with kept.database.writing() as connection:
        whole = connection.execute(schema.parts.select().where(snapshot)).one().content
        spoilt = whole[:999] + bytes([whole[999] ^ 1]) + whole[1000:] if damage is None else damage
        connection.execute(schema.parts.update().where(snapshot).values(content=spoilt))
    kept.restart()
    kept.learns = False
    assert all((each.mask == best.array).all() for each in site.run(16).board.since(since_s + 1))
    kept.learns = True
    assert "rebuilt" in kept.learn() + kept.learn()
    assert is_served(site)


def test_entries_that_the_learner_fails_on_are_passed_over(settled, monkeypatch):
    site = settled()
    best = site.status.best
    with monkeypatch.context() as patch:
        patch.setattr(replica, "learn", lambda *_: 1 / 0)
        assert site.run(24).status.best == best
    assert is_served(site.run(256))


def test_a_learner_that_was_overtaken_writes_nothing(settled, monkeypatch):
    site, learn_from = settled(), replica.learn_from
    kept = site.controller

    def slowly(state, entries):
        kept.node.set_mode("", kept.name, "pinned", {"hex": "F0" * 8})
        learn_from(state, entries)

    monkeypatch.setattr(replica, "learn_from", slowly)
    kept.now += 11
    assert kept.learn() == ["overtaken"]
    assert (site.status.mode, kept.history()[-1].best["hex"]) == ("pinned", "F0" * 8)


def test_a_request_that_another_node_overtakes_is_done_again(settled, database, monkeypatch):
    site, report = settled(**database), replica.report
    (one, other), time_s = site.controller.nodes, site.time_s
    reports = [intake.Report(time_s + 0.001, "early", -140.0), intake.Report(time_s + 0.002, "late", -140.0)]

    def overtaken(*arguments):
        monkeypatch.setattr(replica, "report", report)
        assert other.serve("", "roof", Batch(reports[1:])) == {"new": 1}
        return report(*arguments)

    monkeypatch.setattr(replica, "report", overtaken)
    assert one.serve("", "roof", Batch(reports)) == {"new": 1, "repeated": 1}
    assert site.status.num_reports == site.sent + 2


def test_a_new_snapshot_voids_no_cached_request_and_is_read_for_the_next(settled, database):
    kept = settled(**database).controller
    node = kept.nodes[0]

    def from_cache(time_s):
        begun = node.serve_from_cache("", "roof", Batch([intake.Report(time_s, "new", -140.0)]))
        return begun and begun.result()

    node.status("", "roof")
    with kept.database.writing() as connection:
        connection.execute(schema.surfaces.update().values(revision=schema.surfaces.c.revision + 1))
    assert [from_cache(kept.now + 0.001), from_cache(kept.now + 0.002)] == [{"new": 1}, None]
    node.status("", "roof")
    assert from_cache(kept.now + 0.002) == {"new": 1}
    kept.nodes[1].set_mode("", "roof", "hold", None)
    assert from_cache(kept.now + 0.003) is None


def test_a_locked_surface_is_left_out_of_a_shared_write_and_holds_up_no_other(settled, postgres):
    kept = settled(database_url=postgres).controller
    node, names = kept.nodes[0], ("roof", "hall", "yard")
    for name in names:
        node.register("", name, kept.settings)
    calls = [Batch([intake.Report(kept.now, f"ue{number}", -90.0)]) for number in range(5, 9)]
    drafts = [node._models.kept("", name).draft() for name in (*names, "yard")]
    changes = [call.applied(draft, 1000) for call, draft in zip(calls, drafts, strict=True)]
    with kept.database.writing() as holder:
        holder.execute(schema.surfaces.select().where(schema.surfaces.c.name == "roof").with_for_update())
        with kept.database.writing() as connection:
            assert [model is not None for model in node._writer.write(connection, changes)] == [0, 1, 1, 0]
    users = [[user["user"] for user in kept.nodes[1].status("", name)["users"]] for name in names]
    assert [sorted(each) for each in users] == [["ue0", "ue1"], ["ue6"], ["ue7"]]


@pytest.mark.parametrize("skew_s", [-300, 900])
def test_a_gateway_whose_clock_is_minutes_off_is_corrected(small, skew_s):
    site = small()
    site.controller.skew_s = skew_s
    assert is_served(site.run(224))
    assert site.status.skew_s == pytest.approx(skew_s)


@pytest.mark.parametrize("jumps_s", [(240, 0), (-3600, 120)])
def test_a_gateway_whose_clock_jumps_goes_on_as_before(settled, jumps_s):
    site = settled()
    since_s = site.time_s
    for site.controller.skew_s in jumps_s:
        assert is_served(site.run(48))
    assert healths(site, since_s) == {"ok"}


@pytest.mark.parametrize("jump_s", [-3600, 3600])
def test_the_database_s_clock_may_jump(settled, jump_s):
    site = settled()
    kept = site.controller
    # A fit that is due anyway comes first.
    holds_s = [each.hold_s for each in kept.serve(Step(site.board.next_s, None)).masks]
    kept.now += 11
    assert len(kept.learn()) == 1
    kept.now += jump_s
    assert kept.serve(Step(site.board.next_s + sum(holds_s), None)).masks[0].id > 100
    assert kept.learn() == ["unchanged"]
    assert kept.node.status("", "roof")["health"] == "ok"


def test_reports_are_taken_after_an_outage_of_all(settled):
    site = settled()
    kept = site.controller
    kept.now += 120
    assert kept.serve(Batch([intake.Report(kept.now, "new", -90.0)])) == {"new": 1}
    assert kept.serve(Batch([intake.Report(kept.now + 60, "new", -90.0)]))["from_the_future"] == 1


def test_changed_settings_keep_what_still_holds(settled):
    site = settled()
    kept, settings, best = site.controller, site.controller.settings, site.status.best
    assert kept.register(**settings | {"max_dip_db": 1})["health"] == "ok"
    assert (site.status.best, kept.history()[-1].settings) == (best, {"max_dip_db": 1})

    moved = settings["scene"] | {"tx": np.add(settings["scene"]["tx"], 0.01)}
    assert kept.register(**settings | {"scene": moved})["best"] == best.raw
    assert kept.learn() == ["rebuilt"]
    assert is_served(site)

    kept.node.set_mode("", "roof", "pinned", best)
    larger = {"scene": moved | {"ris": moved["ris"] | {"shape": [8, 9]}}}
    with pytest.raises(Conflict, match="change its mode first"):
        kept.register(**settings | larger)
    kept.node.set_mode("", "roof", "hold", None)
    status = kept.register(**settings | larger)
    assert (status["users"], status["best"]["size"], status["mode"]) == ([], 72, "hold")
    assert kept.learn() == ["unchanged"]


def test_a_pin_lasts_and_auto_returns_to_the_best_mask(settled):
    site = settled()
    kept, best, earlier = site.controller, site.status.best, site.controller.history()[1].best
    kept.node.set_mode("", "roof", "pinned", earlier)
    kept.restart()
    since_s = site.time_s + 1
    assert {"".join(map(str, each.mask)) for each in site.run(64).board.since(since_s)} == {earlier["bits"]}
    assert kept.node.set_mode("", "roof", "auto", None)["best"] == best.raw != earlier
    assert [each.mode for each in kept.history() if each.change == "mode"] == ["pinned", "auto"]
    assert is_served(site.run(64))


def test_old_reports_and_history_are_dropped_and_the_model_stays(settled, database):
    site = settled(**database).run(600)
    kept = site.controller
    upkeep.expire(kept.database, kept.config.model_copy(update={"report_retention_s": 120}))
    assert kept.history()[0].change == "settings"
    upkeep.expire(kept.database, kept.config.model_copy(update={"history_retention_s": 120}))
    with kept.database.reading() as connection:
        ages_s = [kept.now - row.at for row in connection.execute(schema.journal.select())]
    assert 118 < max(ages_s) <= 120
    assert all(kept.now - each.time_s <= 120 for each in kept.history())
    kept.restart()
    assert is_served(site.run(16))


@pytest.mark.parametrize("user", [None, "ue1"])
def test_the_log_has_each_report_under_the_mask_that_it_was_measured_under(settled, tmp_path, user):
    site = settled()
    # Probes for a new user, so that the last reports are of masks that no step has told of yet.
    site.users["new"] = 2
    site.run(16).users.pop("new")
    site.run((site.board.next_s - site.time_s) / site.interval_s - 0.01)
    table, older = site.controller.node.log("", "roof", user=user, before=None)
    (tmp_path / "log.csv").write_text(table)
    log = files.read_measurements(tmp_path / "log.csv", num_users=None if user else 3)
    masks = np.array([parse_mask("mask", mask, 64) for mask in log.masks])
    levels_db = site.board.served.among([1] if user else [2, 0, 1]).levels_db(masks) - 80
    errors_db = log.power_db.reshape(len(masks), -1) - levels_db
    arrived = errors_db[~np.isnan(errors_db)]
    assert (older, np.mean(np.abs(arrived) < 2) > 0.99) == (None, True)
    assert not (np.abs(errors_db[-4:]) > 2).any()
    assert float(table.splitlines()[-1].split(",")[0]) < site.board._shown[0]["time_s"]
    with site.controller.database.reading() as connection:
        stored = b"".join(row.entry for row in connection.execute(schema.journal.select()))
    sent, left_out = stored.count(b'"ue1"') if user else site.sent, int(table.split(" s. ")[1].split()[0])
    assert (len(arrived) + left_out, 2 <= left_out < 0.08 * sent) == (sent, True)


def test_the_log_leaves_out_a_mean_over_two_masks(small, tmp_path):
    timing = {"delay_s": 0.1, "smoothing": 0, "window_s": 0.24}
    site = small(feed=timing, **timing).run(96)
    (tmp_path / "log.csv").write_text(site.controller.node.log("", "roof", user="ue1", before=None)[0])
    log = files.read_measurements(tmp_path / "log.csv")
    masks = np.array([parse_mask("mask", mask, 64) for mask in log.masks])
    errors_db = log.power_db.ravel() - (site.board.served.among([1]).levels_db(masks).ravel() - 80)
    arrived = errors_db[~np.isnan(errors_db)]
    assert (len(arrived) > 20, np.mean(np.abs(arrived) < 2) > 0.95) == (True, True)
