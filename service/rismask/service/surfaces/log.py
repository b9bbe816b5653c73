"""The masks shown and the reports, as a table that `risctl fit` reads."""

import json
from collections import defaultdict
from itertools import zip_longest
from urllib.parse import quote

import numpy as np
import sqlalchemy as sa

from rismask.control import intake, replica
from rismask.control.intake import Report
from rismask.control.replica import Entry
from rismask.control.reports import Reports
from rismask.control.state import Slot, State
from rismask.service.store.schema import journal
from rismask.service.surfaces import records

PAGE_REPORTS = 8192  # of the table, and the most that a page of reports may ask for
_AROUND = 128  # entries before and after a page, in which its reports' masks may lie
_OF_A_WINDOW = 0.9  # that must lie under one mask, since a row has only one


def read_page(
    connection: sa.Connection, surface_id: int, before: int, most: int
) -> tuple[list[Entry], int | None]:
    """The newest entries before this one, up to the batch that has so many reports. And the next `before`."""
    query = sa.select(journal.c.seq, journal.c.entry).where(journal.c.surface_id == surface_id)
    page: list[Entry] = []
    count, first, has_more = 0, before, False
    while not has_more and (
        rows := connection.execute(
            query.where(journal.c.seq < first).order_by(journal.c.seq.desc()).limit(64)
        ).all()
    ):
        for seq, content in rows:
            if has_more := count >= most or len(page) >= PAGE_REPORTS:
                break
            page.append(json.loads(content))
            count, first = count + len(page[-1].get("reports", ())), seq
    return page, first if has_more else None


def steps_around(
    connection: sa.Connection, surface_id: int, page: list[Entry], before: int, first: int | None
) -> list[Entry]:
    earlier = [] if first is None else records.entries(connection, surface_id, first - 1 - _AROUND, first - 1)
    later = records.entries(connection, surface_id, before - 1, before + _AROUND)
    return list(filter(replica.is_step, [*earlier, *page[::-1], *later]))


def reports_in(page: list[Entry]) -> list[Report]:
    return sorted(Report(*each) for entry in page for each in entry.get("reports", ()))


def table(known: State, page: list[Entry], steps: list[Entry], user: str | None) -> str:
    """A row for each mask, with the reports that were measured under it. Further ones get further rows.

    For one `user` it has a row for each of that user's intervals, so that a smoothing is as `fit` takes it.
    """
    reports = [each for each in reports_in(page) if user in (None, each.user)]
    lag_s, slots = known.timing.lag_s if known.timing else known.settings.delay_s or 0, _shown(known, steps)
    names = sorted({each.user for each in reports})
    if user is not None and reports:
        own = Reports(*np.array([(each.time_s, each.power_db) for each in reports]).T)
        ticks = own.ticks(known.settings.interval_s)[0]
        reports = [
            Report(t, user, p) for t, p in zip(ticks.times_s.tolist(), ticks.power_db.tolist(), strict=True)
        ]
    under: dict[int, dict[str, list[float]]] = defaultdict(lambda: {name: [] for name in names})
    doubt_s = max(known.timing.doubt_s, _OF_A_WINDOW * known.timing.window_s / 2) if known.timing else 0
    # What the board has shown since the last step is told only with the next.
    told_s = max((entry["time_s"] for entry in steps), default=0)
    starts_s, unplaced = np.array([slot.start_s for slot in slots]), 0
    for each in reports:
        at_s = each.time_s - lag_s
        first, place = (starts_s.searchsorted([at_s - doubt_s, at_s + doubt_s], "right") - 1).tolist()
        is_shown = first >= 0 and at_s <= min(starts_s[place] + slots[place].hold_s + intake.GRACE_S, told_s)
        # One that was measured too near a switch to tell its mask keeps its row, as a lost one.
        is_known = is_shown and all(
            np.array_equal(slot.mask, slots[place].mask) for slot in slots[first:place]
        )
        if is_shown:
            under[place][each.user].append(each.power_db if is_known else np.nan)
        unplaced += not (is_known or np.isnan(each.power_db))
    headers = ["power_dbm"] if len(names) == 1 else [f"power{number}_dbm" for number in range(len(names))]
    lines = [
        f"# Reports are moved back by {lag_s:.3f} s. {unplaced} have no known mask and are left out.",
        # As in a URL, so that no name can be a formula or a column.
        *(
            f"# {header} is the user {quote(name, safe='', errors='replace')}"
            for header, name in zip(headers, names, strict=True)
        ),
        ",".join(["time_s", "hex", *headers]),
    ]
    for place in sorted(under):
        start = f"{slots[place].start_s:.3f},0x{known.settings.mask(slots[place].mask).hex}"
        for powers_db in zip_longest(*under[place].values(), fillvalue=np.nan):
            lines.append(",".join([start, *map(repr, powers_db)]))
    return "".join(f"{line}\n" for line in lines)


def _shown(known: State, steps: list[Entry]) -> list[Slot]:
    state, shown = State.first(known.settings), []
    for entry in steps:
        shown += intake.showings_of(state, entry["time_s"], entry["shown"])
        replica.follow(state, entry)
    return sorted(shown, key=lambda slot: slot.start_s)
