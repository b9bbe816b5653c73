"""Whether an outcome is materially worse than a release's."""

import math

import numpy as np

# Two searches of one problem may end so far apart, in dB or bit/s/Hz. Two proofs may not.
SEARCH_SLACK = 0.1
ROUNDING_DB = 1e-6
# Fits to the same noisy readings may differ by so much.
FIT_SLACK_DB = 0.1
# And so may the mean losses of four tunings that measure different masks.
TUNING_SLACK_DB = 0.25


def fault(old, new, request=None):
    """What is wrong with the outcome `new`, or None. `request` is the body, where there was one."""
    if new["kind"] == "crash":
        return f"crashes: {new['detail']}"
    if old["kind"] != "answer":
        return None
    if new["kind"] == "refusal":
        return f"is refused: {new['detail']}"
    return next(_faults(old["content"], new["content"], request or {}), None)


def _faults(old, new, request):
    if lost := old.keys() - new.keys() - {"notes"}:
        yield f"lacks {', '.join(sorted(lost))}"
    elif "entries" in old:
        yield from _same(
            "the positions", *([entry["position"] for entry in each["entries"]] for each in (old, new))
        )
        for before, after in zip(old["entries"], new["entries"], strict=False):
            yield from _solution(before, after)
    elif "objective" in old:
        yield from _solution(old, new)
    elif "objectives" in old:
        yield from _same(
            "the powers", *([item["power_db"] for item in each["objectives"]] for each in (old, new))
        )
    elif "mean_loss_db" in old:
        if new["mean_loss_db"] > old["mean_loss_db"] + TUNING_SLACK_DB:
            yield f"loses {new['mean_loss_db']:.2f} dB, and lost {old['mean_loss_db']:.2f}"
    elif "u_m" in old:
        yield from _same("the map", old["power_db"], new["power_db"], 0.05)
    elif "progress" in old and "masks" in old:
        yield from _tuning(old["masks"], new["masks"], request)
    elif "fit" in old:
        yield from _fit(old, new)
    elif "result" in old:
        yield from _location(old["result"], new["result"], request)
    elif "communication" in old:
        before, after = (_level(each["communication"]["power_db"]) for each in (old, new))
        if after < before - SEARCH_SLACK:
            yield f"its link has {after:.3f} dB, and had {before:.3f}"
        yield from _same("the number of masks", len(old["masks"]), len(new["masks"]))
    elif "locked" in old and old["direction"] is None:
        # A search is judged by where it ends, and goes on from its state whatever it had shown.
        yield from _same("the number of masks", len(old["masks"]), len(new["masks"]))
    elif old["masks"] != new["masks"]:
        # A log that is resumed must meet the same masks again.
        yield "gives other masks"


def _solution(old, new):
    before, after = (
        _level((each.get("goal") or {}).get("value", each["objective"]["power_db"])) for each in (old, new)
    )
    bound = (old.get("goal") or {}).get("upper_bound", old["upper_bound_db"])
    if old["mask"]["size"] != new["mask"]["size"]:
        yield f"has {new['mask']['size']} cells, and had {old['mask']['size']}"
    elif after < before - (ROUNDING_DB if old["optimal"] else SEARCH_SLACK):
        yield f"reaches {after:.6f}, and reached {before:.6f}"
    elif bound is not None and after > bound + ROUNDING_DB:
        yield f"reaches {after:.6f}, above the release's bound of {bound:.6f}, so it solves another problem"
    elif old["optimal"] and not new["optimal"]:
        yield "is no longer proved"
    elif old["gap_db"] is not None and not (
        new["gap_db"] is not None and new["gap_db"] <= old["gap_db"] + SEARCH_SLACK
    ):
        yield f"has a gap of {new['gap_db']} dB, and had {old['gap_db']:.3f}"
    elif old["mask"]["bits"] == new["mask"]["bits"] and old.get("frame") != new.get("frame"):
        yield "gives another frame for the same mask"


def _fit(old, new):
    """A fit that was not trusted promised nothing."""
    if not old["fit"]["trusted"]:
        return
    if not new["fit"]["trusted"]:
        yield f"is no longer trusted: {new['warnings']}"
    yield from _same("the number of cells", *(each["best"]["mask"]["size"] for each in (old, new)))
    yield from _same(
        "the best power", *(each["best"]["objective"]["power_db"] for each in (old, new)), FIT_SLACK_DB
    )


def _tuning(old, new, request):
    """`risctl tune --resume` knows its log by the first mask, and goes on from any readings."""
    if bool(old) != bool(new):
        yield "ends at another reading"
    elif not request.get("masks") and old[:1] != new[:1]:
        yield "begins with another mask"


def _location(old, new, request):
    """A result that was ambiguous promised nothing, and nor did one far from its simulated target."""
    if lost := old.keys() - new.keys() - {"notes"}:
        yield f"lacks {', '.join(sorted(lost))}"
    wavelength_m = 299_792_458 / request["scene"]["frequency_hz"]
    allowed_m = max(wavelength_m / 4, 3 * math.hypot(*(old["std_m"] or ())))
    was_right = old["detected"] and not old["ambiguous"] and (old.get("error_m", 0) or 0) <= allowed_m
    if was_right and old.get("error_m", 0) is not None:
        if not new["detected"] or new["ambiguous"]:
            yield "no longer places its target"
        elif (moved_m := math.dist(old["position"], new["position"])) > allowed_m:
            yield f"places its target {moved_m:.3f} m from where it was"
    elif not old["detected"] and new["detected"] and not new["ambiguous"] and new.get("error_m", 0) is None:
        yield "finds a target in an empty region"


def _same(name, old, new, slack=ROUNDING_DB):
    before, after = np.array(old, float), np.array(new, float)
    if before.shape != after.shape or not np.allclose(before, after, rtol=0, atol=slack, equal_nan=True):
        yield f"{name} changed from {str(old)[:80]} to {str(new)[:80]}"


def _level(value):
    return -math.inf if value is None else value
