"""The sentence for each code of a note. docs/api.md says how a client reads the codes."""

from collections.abc import Callable, Mapping
from typing import Any

from rismask.base.notes import Note


def worded(notes: list[Note]) -> list[str]:
    return [_filled(_SENTENCES[note.code], field=note.field, **note.facts) for note in notes]


def _filled(sentence: str | Callable[..., str], **facts: Any) -> str:
    return sentence.format(**facts) if isinstance(sentence, str) else sentence(**facts)


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _and_more(others: int) -> str:
    return f" (and {others} more)" if others else ""


def _behind(field: str, others: int, surface: int | None = None) -> str:
    which, name = ("the surface", "ris") if surface is None else (f"surface {surface}", f"ris[{surface}]")
    return (
        f"{field}{_and_more(others)} is behind {which}, where a real one reflects nothing; check "
        f"{name}.normal."
    )


def _aimed_away(field: str, loss_db: float | None, aim: str) -> str:
    gets = "nothing" if loss_db is None else f"{loss_db:.0f} dB less than its gain"
    return (
        f"{field} is aimed away from the surface, which gets {gets}; check {aim}, which is a position and "
        "not a direction."
    )


def _assuming(cause: str, antenna_m: float, cell_deg: float) -> str:
    return (
        f"{cause}, so this allows for antennas {100 * antenna_m:g} cm off, cells {cell_deg:g}° off and a "
        "gain of each receiver's own. Give tolerances if you know better."
    )


def _untrusted(field: None, causes: Mapping[str, Mapping[str, Any]], remedies: list[str]) -> str:
    doubts = "; ".join(_DOUBTS[cause].format(**facts) for cause, facts in causes.items())
    first, *others = (_REMEDIES[remedy] for remedy in remedies)
    advice = first + "".join(f" If that does not help: {text[0].lower()}{text[1:]}" for text in others)
    return f"The fit cannot be trusted: {doubts}. {advice}"


_DOUBTS = {
    "not_decibels": "power_db holds only tiny positive numbers, as watts would; it must be in dB",
    "direct_path": "a strong direct path hides part of the channel from these power readings",
    "constant_readings": "the readings do not change with the mask",
    "no_effect": "the masks do not move the readings by more than their noise",
    "changed": "the readings from number {reading} on contradict the earlier ones, as when a receiver has "
    "moved, so only those were used",
    "few_readings": "there are too few distinct masks to check it",
    "poor_prediction": "it explains only {explained:.0%} of the variation in readings that were left out",
    "noise": "noise may cost its mask about {loss_db:.2f} dB",
    "coupling": "neighbouring cells couple, so the linear model does not fit and loses about "
    "{loss_db:.1f} dB",
    "meter_lags": "the meter lags: each reading belongs to the mask {lag} before its own",
    "meter_clips": "the meter clips: it shows nothing above {ceiling_db:.1f} dB",
    "misfit": "the model does not fit {share:.0%} of what the masks change, and that may be more than noise",
}
_REMEDIES = {
    "more_readings": "Average more readings, or measure more masks.",
    "second_round": "Measure a second round (probes with this channel as `around`) and fit both together.",
    "check_scene": "Measure more masks, as tune chooses them, and check the scene, its tolerances and the "
    "cells' states.",
    "check_bench": "Check that the masks reach the surface, and that the meter takes a new reading for each.",
    "measure_again": "Measure more masks, once the room keeps still.",
    "wait_for_meter": "Wait for a new reading after each mask is set, or state the lag in meter.",
    "attenuate": "Attenuate the signal, or raise the meter's range.",
    "tune": "Describe the surface as a scene and use tune, which learns the coupling and measures its "
    "answer.",
}
_SENTENCES: dict[str, str | Callable[..., str]] = {
    # Channels and cells
    "small_phases": "{field} has all phases within ±6.3°; check for radians given as degrees.",
    "transposed": lambda field, num_cells, num_columns: (
        f"{field} has {_counted(num_cells, 'cell')} and {num_columns} columns, so it may be transposed; "
        "cells go along the first axis."
    ),
    "active_coupling": "{field} is not passive: it amplifies some waves {gain:.3g} times, so the best mask "
    "may be a false resonance. Check that it holds S-parameters and not impedances or dB.",
    "active_states": "{field} has a magnitude above 1, which a passive cell cannot reach; check for dB given "
    "as linear.",
    "impossible_mask": "{field} contradicts cells.fixed or cells.groups; it is used as given.",
    # Scenes
    "no_path_gain": 'The cells have measured states and {field} is unsaid, so it is "normalized" and '
    'power_db is no path gain. Set it to "friis", with ris.pattern "aperture", for a link budget.',
    "behind_surface": _behind,
    "aimed_away": _aimed_away,
    "active_between": "With {field}, some waves grow {gain:.3g} times from one surface to another, so the "
    'best mask may be a false resonance. Use the pattern "aperture", or move the surfaces apart.',
    "odd_frequency": "{field} is {frequency_hz:g} Hz; check that it is in Hz, not GHz or MHz.",
    "odd_spacing": "{field} is {wavelengths:.3g} wavelengths; check that it is in metres and that "
    "frequency_hz is in Hz.",
    "far_antennas": "The nearest antenna is {distance_m:.0f} m from the surface; check that positions are in "
    "metres, not millimetres.",
    # Solving
    "unused_option": "{field} has no effect on the method {method}.",
    "no_continuous": "continuous_db is only for the goal power, on cells of two states with no coupling "
    "and no max_changes.",
    "slow_readings": "The receiver moves {step_m:.2g} m between two readings, and this surface's beam "
    "can follow about {most_m:.2g} m. Read more often, or lower speed_m_s.",
    "out_of_time": "exact ran out of time before it had a proof, so this is the best mask that it saw.",
    "no_time_for_bound": "{field} leaves no time for a bound on so many coupled cells. Raise it to get one.",
    "no_choice": "No cell has a path to a receiver that its bit changes, so every mask is as good.",
    "underflow": "The power is too small for float64 and shows as 0; scale the channel up.",
    "fragile_null": "The null is fragile: if each cell's phase is {error_deg}° off, about {left_db:.1f} dB "
    "is left of this SINR of {sinr_db:.1f} dB.",
    "no_rate": "The rate is about 0 ({rate:.2g} bit/s/Hz). goal.snr_db is the SNR at the transmitter, before "
    "the channel's loss, so add that loss to the SNR at the receiver.",
    "one_transmitter": "The columns of {field} count as {users} users of one transmitter, which serves only "
    "one of them at a time. For a base station of several antennas, give tx_ris and ris_rx.",
    "starved_receiver": lambda field, receiver, others, loss_db: (
        f"Maximising the sum starves receiver {receiver}{_and_more(others)}: it gets about {loss_db:.0f} dB "
        "less than a mask of its own would give it. The goals fair and max_min serve every receiver."
    ),
    # Calibration and tuning
    "few_probes": "A fit needs at least {needed} masks, and these are {count}.",
    "untrusted": _untrusted,
    "not_decibels": _DOUBTS["not_decibels"] + ".",
    "constant_readings": "The readings do not change with the mask, so they show no way up. "
    + _REMEDIES["check_bench"],
    "meter_lags": lambda field, lag, is_allowed_for=True: (
        f"The meter lags: each reading belongs to the mask {lag} before its own. "
        + "They were moved back. " * is_allowed_for
        + _REMEDIES["wait_for_meter"]
    ),
    "meter_stuck": "{field} stays at {level_db:.1f} when the beam is made weaker, so the meter is frozen or "
    "clips, or the masks do not reach the surface. The beam cannot be steered by it.",
    "meter_smooths": "The meter smooths: each reading has {smoothing:.0%} of the one before, in dB. That was "
    "allowed for. State it in meter.smoothing if you know it.",
    "no_effect": "The masks do not move the readings by more than their noise. " + _REMEDIES["check_bench"],
    "changed": lambda field, reading, user=None: (
        f"The readings{'' if user is None else f' of user {user}'} from number {reading} on contradict the "
        "earlier ones, as when a receiver has moved. Only those were used."
    ),
    "meter_clips": "The meter clips: it shows nothing above {ceiling_db:.1f} dB, so it cannot tell the best "
    "masks apart. " + _REMEDIES["attenuate"],
    "scene_misfit": "The scene did not explain the first {readings} readings, so the tuning went on without "
    "it. Check its frequency, its shape and the order of the cells.",
    "small_budget": "A budget of {budget} readings is small for {free_cells} free cells; about {advised} are "
    "advised.",
    # Sensing
    "unused_coupling": "{field} has no effect on scan, which takes each cell as if it were alone. Use joint.",
    "whole_groups": "Groups go whole, so {count} cells communicate, not {wanted}.",
    "no_sensing_cells": "No cell is left for sensing, so all masks are the same and say little of a "
    "position.",
    "unused_probes": "{field} has no effect with {beside}.",
    "target_outside": "{field} lies outside the region.",
    "complex_reflection": "scan assumes a real, positive reflection; this one shifts its estimate. Use "
    "joint.",
    "transmit_snr": "{field} is a transmit SNR; with friis path loss the echo is far below it.",
    "scan_disagrees": "The scan's peak is not where its own measurements fit a target best; candidates has "
    "both. Use joint, which needs no real, positive reflection.",
    "incomplete_search": "These probes cannot narrow down so large a region, so only a part of it was "
    "searched. Use more sensing cells or probes, or a smaller region.",
    "not_noise": "What the best fit leaves over is not noise, so no position can be trusted. Check the "
    "scene's geometry and cell states, send a background if there is clutter, and look for a second target "
    "or one outside the region.",
    "assumed_tolerances": lambda field, **assumed: _assuming(
        "The scene as stated does not fit the readings", **assumed
    ),
    "coupled_tolerances": lambda field, **assumed: _assuming(
        "A scene with coupling is never taken as exact", **assumed
    ),
    "assumed_exact": "The readings cannot tell a misplaced antenna from a moved target, so std_m takes the "
    "antennas to be exactly where the scene says. Give tolerances if they may not be.",
    "needs_background": "No target was found, but one could hide in what the scene misses of the room, which "
    "cannot be told from noise. Send a background.",
    "few_sensing_cells": "Too few cells vary between the masks to place a target under these tolerances.",
    "not_coherent": "The readings are not coherent: their phase jumps from one to the next, or they are all "
    "noise, so they cannot show a target. Lock the radio's oscillators, or add a reference receiver that "
    "shares the others' oscillator.",
    "jumps_removed": "The radio's phase jumps between readings. It was worked out from the receivers "
    "together and removed.",
    "common_misfit": "What the fit leaves over is not noise: the cells scatter {share:.0%} of the echo, "
    "which is more than their tolerance gives. std_m allows for it.",
    "unexplained_echo": "The receivers hear an echo that no target in the region explains, so the fit is not "
    "noise alone. Check the scene's geometry and cell states, send a background if there is clutter, and "
    "look for a target outside the region.",
    "antennas_moved": "The echoes fit only with the antennas much farther off than tolerances.antenna_m "
    "allows. Measure them again, or raise it. If it is right, other targets may be there: add a receiver.",
    "echo_outside": "The echo seems to come from outside the region, so what the fit leaves over is not "
    "noise. Widen the region.",
    "vague_position": "The readings narrow the position down little more than the region does. Use more "
    "sensing cells, or measure the room better.",
    "more_targets": lambda field, count, max_targets: (
        f"The readings show {count} targets, so what {max_targets} leave{'s' * (max_targets == 1)} over is "
        "not noise. The strongest come first, and candidates has the others; raise max_targets."
    ),
}
