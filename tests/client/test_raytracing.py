"""Traced channels, against free space, images in a mirror, and Sionna's own trace to each cell."""

import json
import os
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest

import rismask
from rismask_client import FileError, InvalidRequest, raytracing
from rismask_client.files import read_channel
from testbed import sites
from testbed.campaigns import WAVELENGTH_M, cells_of

SMALL = sites.SURFACE | {"shape": [4, 6]}
FACING = SMALL | {"shape": [3, 3], "center": [2.5, 1, 1.2], "normal": [-1, -0.2, 0]}
SCENE = sites.scene_with([[2, 0.7, 1.1], [1.4, -0.3, 2.2]], ris=SMALL)
HORNS = {"tx_antenna": {"gain_dbi": 12}, "rx_antenna": {"gain_dbi": 6, "aim": [0, 0.5, 1]}}
MIRROR = ("metal", [-5, 2, -5], [9, 2, 9])


@pytest.fixture
def room_of(sionna, tmp_path):
    return lambda *boxes: sionna.load_scene(str(sites.write_room(tmp_path / "room.xml", boxes)))


def traced(room, scene, **options):
    return raytracing.channel(room, scene, **{"samples": 20_000} | options)


def responses(count=None, **problem):
    """Under some masks, [P, Nt, Nr] or [P, Nt, Nr, F]."""
    masks = np.random.default_rng(0).integers(2, size=(6, count or len(problem["tx_ris"])))
    return np.array([each.response for each in rismask.evaluate(masks, **problem, response=True)])


def error(ours, theirs):
    return np.linalg.norm(ours - theirs) / np.linalg.norm(theirs)


@pytest.mark.parametrize(
    "more",
    [
        {},
        HORNS | {"frequency_hz": [5.3e9, 5.31e9, 5.7e9], "direct_path": False},
        {"propagation": "normalized", "ris": SMALL | {"pattern": "isotropic", "coupling": [[0.1, 0.2j]]}},
        {
            "ris": SMALL | {"center": [0, 0, 0], "normal": [0, 0, 1], "tangent": [1, 0, 0]},
            "tx": [[0, 0, 3]],
            "rx": [[0, 0, 1]],
        },
        HORNS
        | {
            "ris": [SMALL, FACING],
            "between_surfaces": True,
            "tx": [[1.6, -1, 1.7], [1.6, -0.9, 1.7], [1, 1, 1]],
        },
    ],
    ids=["plain", "horns and subcarriers", "normalized with a stencil", "straight up", "two surfaces"],
)
def test_an_empty_room_is_free_space(sionna, more):
    ours = traced(sionna.load_scene(), SCENE | more)
    assert error(responses(**ours), responses(len(ours["tx_ris"]), scene=SCENE | more)) < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize(
    "more", [{}, HORNS | {"frequency_hz": [5.3e9, 5.31e9, 5.7e9]}], ids=["plain", "horns and subcarriers"]
)
def test_a_metal_wall_adds_each_antennas_image(sionna, room_of, more):
    def mirrored(points):
        return np.array(points) * [1, -1, 1] + [0, 4, 0]

    scene, empty = SCENE | more, sionna.load_scene()
    ours, plain = traced(room_of(MIRROR), scene), traced(empty, scene)
    for end, names in (("tx", ["tx_ris", "direct"]), ("rx", ["ris_rx"])):
        horn = scene.get(f"{end}_antenna")
        horn = horn and horn | {"aim": mirrored(horn.get("aim", SMALL["center"]))}
        image = traced(empty, scene | {end: mirrored(scene[end]), f"{end}_antenna": horn})
        for name in names:
            assert error(ours[name] - plain[name], -image[name]) < 0.01


def test_waves_between_surfaces_bounce_too(sionna, room_of):
    scene = SCENE | {"ris": [SMALL, FACING], "between_surfaces": True}
    image = FACING | {"center": [2.5, 3, 1.2], "normal": [-1, 0.2, 0]}
    ours, plain = (
        traced(room, scene)["coupling"][:24, 24:] for room in (room_of(MIRROR), sionna.load_scene())
    )
    mirrored = traced(sionna.load_scene(), scene | {"ris": [SMALL, image]})["coupling"][:24, 24:]
    assert error(ours - plain, -mirrored.reshape(24, 3, 3)[..., ::-1].reshape(24, 9)) < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("diffraction", [False, True])
def test_each_cell_has_its_own_shadow(room_of, diffraction):
    """A screen hides the receiver from half of the cells, the centre among them."""
    room = room_of(("metal", [1, -0.02, 0.01], [1, 2, 3]), ("concrete", [-1, -3, 0], [5, 3, 0]))
    scene, depth = SCENE | {"rx": [[3, 0, 1.5]]}, {"max_depth": 2 - diffraction}
    ours = traced(room, scene, diffraction=diffraction, **depth)["ris_rx"][:, 0]
    edges = {"diffraction": diffraction, "edge_diffraction": diffraction}
    theirs = sites.hop_to_each_cell(room, scene["rx"][0], SMALL, samples_per_src=20_000, **edges, **depth)
    assert diffraction or 0 < np.count_nonzero(abs(ours) < 1e-9) < 24
    assert error(ours, theirs) < 0.03


def sionnas_links(sionna, room, ends, polarization):
    """[S, T] by Sionna's solver, which weights by the patterns. An end is (points, axis, gain, exponent)."""
    import drjit
    import mitsuba

    def array(_, axis, gain, exponent):
        def pattern(theta, phi):
            # Opaque numbers let all patterns share one kernel.
            *way, peak, power = (drjit.opaque(mitsuba.Float, float(each)) for each in (*axis, gain, exponent))
            cosine = drjit.dot(sionna.utils.r_hat(theta, phi), mitsuba.Vector3f(*way))
            return mitsuba.Complex2f(drjit.select(cosine > 0, drjit.sqrt(peak * abs(cosine) ** power), 0), 0)

        made = sionna.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization=polarization)
        if axis is not None:
            made.antenna_pattern = sionna.antenna_pattern.PolarizedAntennaPattern(
                v_pattern=pattern, polarization=polarization
            )
        return made

    arrays = [array(*end) for end in ends]
    paths = sites.paths_between(
        room, ends[0][0], ends[1][0], arrays=arrays, samples_per_src=20_000, max_depth=2
    )
    gains = (np.array(paths.a[0]) + 1j * np.array(paths.a[1]))[:, 0, :, 0]
    return (gains * np.exp(-2j * np.pi * 5.5e9 * np.array(paths.tau, float))).sum(axis=2).T


@pytest.mark.parametrize("polarization", ["V", "H"])
@pytest.mark.parametrize("pattern", ["isotropic", "aperture"])
@pytest.mark.parametrize("horns", [{}, HORNS], ids=["plain", "horns"])
def test_every_polarization_and_pattern_gives_sionnas_own_channel(
    sionna, room_of, polarization, pattern, horns
):
    def antenna(end):
        points, horn = np.array(scene[end]), horns.get(f"{end}_antenna")
        if horn is None:
            return points, None, 1, 0
        axis, gain = horn.get("aim", ris["center"]) - points[0], 10 ** (horn["gain_dbi"] / 10)
        return points, axis / np.linalg.norm(axis), gain, gain / 2 - 1

    def cells(surface):
        normal = surface["normal"] / np.linalg.norm(surface["normal"])
        gain = 4 * np.pi * (surface["spacing_m"] / WAVELENGTH_M) ** 2
        return cells_of(surface | {"normal": normal}), normal if pattern == "aperture" else None, gain, 1

    room = room_of(MIRROR, ("concrete", [-1, -3, 0], [5, 2, 0]), ("brick", [-0.4, -3, 0], [-0.4, 2, 3]))
    ris, other = (each | {"shape": [2, 2], "pattern": pattern} for each in (SMALL, FACING))
    scene = SCENE | horns | {"ris": [ris, other], "rx": [[2, 0.7, 1.1]], "between_surfaces": True}
    ours = traced(room, scene, polarization=polarization, max_depth=2)
    for links, ends in (
        (ours["tx_ris"][:4].T, (antenna("tx"), cells(ris))),
        (ours["ris_rx"][:4].T, (antenna("rx"), cells(ris))),
        (ours["direct"], (antenna("tx"), antenna("rx"))),
        (ours["coupling"][:4, 4:], (cells(ris), cells(other))),
    ):
        assert error(links, sionnas_links(sionna, room, ends, polarization)) < 0.01


def test_cells_of_surfaces_that_touch_hear_each_other(sionna):
    fine = SMALL | {"shape": [2, 2], "spacing_m": 0.005, "pattern": "isotropic"}
    beside = fine | {"center": np.add(fine["center"], [0, 0.01, 0]).tolist()}
    scene = SCENE | {"frequency_hz": 28e9, "ris": [fine, beside], "between_surfaces": True}
    assert error(responses(**traced(sionna.load_scene(), scene)), responses(8, scene=scene)) < 1e-9


@pytest.mark.parametrize("gap_m", [0, 0.004, 0.012])
@pytest.mark.parametrize("name", ["scene.rx[0]", "scene.ris"])
def test_near_a_wall_its_reflection_is_right_or_there_is_a_warning(sionna, room_of, name, gap_m):
    """The surface's cells are isotropic, and have their backs to the wall."""
    ris = SMALL | {"center": [0, 2 - gap_m, 1.5], "normal": [0, -1, 0], "pattern": "isotropic"}
    scene = SCENE | ({"ris": ris, "rx": [[1, 1, 1]]} if name == "scene.ris" else {"rx": [[1, 2 - gap_m, 1]]})
    with warnings.catch_warnings(record=True, action="always") as caught:
        ours = traced(room_of(MIRROR), scene)["ris_rx"]
    warned = [str(each.message).split()[0] for each in caught if "within 1 cm" in str(each.message)]
    assert warned == [name] * (gap_m < 0.01)
    if not warned:
        image = scene | {"rx": np.array(scene["rx"]) * [1, -1, 1] + [0, 4, 0]}
        plain, mirrored = (traced(sionna.load_scene(), each)["ris_rx"] for each in (scene, image))
        assert error(ours - plain, -mirrored) < 0.01


def test_a_reflection_that_reaches_only_a_strip_of_cells_is_found(room_of):
    """The mirror is 2 cm wide, and lights one or two columns."""
    room, ris = room_of(("metal", [1, -0.08, 0.5], [1, -0.06, 2.5])), sites.SURFACE | {"shape": [3, 16]}
    scene = SCENE | {"ris": ris, "rx": [[0.3, -0.1, 1.5]], "direct_path": False}
    ours = traced(room, scene, samples=200_000)["ris_rx"][:, 0]
    theirs = sites.hop_to_each_cell(room, scene["rx"][0], ris, samples_per_src=50_000)
    plain = traced(room, scene, max_depth=0)["ris_rx"][:, 0]
    assert 0 < np.count_nonzero(abs(ours - plain) > 1e-9) <= 6
    assert error(ours - plain, theirs - plain) < 0.02


@pytest.mark.slow
def test_a_furnished_room_gives_the_mask_of_a_trace_to_each_cell(room_of):
    boxes, size = sites.furnished(rng := np.random.default_rng(0))
    room, ris = room_of(*boxes), sites.SURFACE | {"shape": [6, 8]}
    scene = sites.scene_with(sites.places(rng, boxes, size, 3), ris=ris)
    ours = traced(room, scene, samples=100_000)
    first, *seconds = (
        sites.hop_to_each_cell(room, at, ris, samples_per_src=100_000) for at in [*scene["tx"], *scene["rx"]]
    )
    for hop, second in zip(ours["ris_rx"].T, seconds, strict=True):
        (chosen,) = rismask.evaluate(
            [rismask.optimize(ours["tx_ris"][:, 0] * hop).mask], cascaded=first * second
        )
        assert chosen.power_db > rismask.optimize(first * second).power_db - 0.1
    assert all(
        np.array_equal(again, ours[name]) for name, again in traced(room, scene, samples=100_000).items()
    )


def test_a_surface_may_lie_on_its_wall_and_the_room_is_left_as_it_was(sionna, room_of, capsys):
    room, scene = (
        room_of(("concrete", [0, -3, 0], [0, 3, 3])),
        SCENE | {"ris": SMALL | {"center": [0, 0, 1.5]}},
    )
    room.add(sionna.Transmitter("own", [1, 1, 1]))
    room.frequency = 2.4e9
    ours = traced(room, scene, progress=True)
    assert error(ours["ris_rx"], traced(sionna.load_scene(), scene)["ris_rx"]) < 1e-6
    assert ([*room.transmitters], room.frequency[0], room.tx_array) == (["own"], 2.4e9, None)
    assert "5/5" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("box", "more", "cause"),
    [
        (("concrete", [-0.1, -3, 0], [0.2, 3, 3]), {}, "scene.ris faces a wall 0.18 m away, or is inside it"),
        (
            ("brick", [0, -3, 0], [0, 3, 3]),
            {"ris": SMALL | {"normal": [-1, 0, 0]}},
            "scene.ris faces a wall 0.02 m away",
        ),
        (("metal", [0, -3, 1.455], [3, 3, 1.455]), {}, "scene.ris has cells within 1 cm of a wall"),
        (("metal", [1.9, 0.6, 1], [2.1, 0.8, 1.2]), {}, "scene.rx[0] has no path"),
        (
            MIRROR,
            {"ris": [SMALL, FACING | {"normal": [1, 0, 0]}]},
            "scene.ris[1] has no path to any of scene.tx",
        ),
    ],
)
def test_a_suspect_place_is_named(room_of, box, more, cause):
    with warnings.catch_warnings(record=True, action="always") as caught:
        traced(room_of(box), SCENE | more)
    assert any(cause in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("more", "field", "cause"),
    [
        ({"ris": SMALL | {"center": [0, 2, 1]}}, "scene.ris", "inside a wall"),
        ({"rx": [SMALL["center"]]}, r"scene.rx[0]", "lies on scene.ris"),
        ({"rx": SCENE["tx"]}, r"scene.rx[0]", "of transmitter 0"),
        ({"frequency_hz": 5e8}, "scene.frequency_hz", "material"),
    ],
)
def test_what_the_room_forbids_is_refused(room_of, more, field, cause):
    with pytest.raises(InvalidRequest, match=cause) as refusal:
        traced(room_of(MIRROR), SCENE | more)
    assert refusal.value.field == field


@pytest.mark.parametrize(
    ("more", "field"),
    [
        ({"ris": [SMALL, SMALL | {"center": [0.02, 0.1, 1.5]}]}, "scene.ris[1]"),
        ({"ris": [SMALL, SMALL | {"normal": [0, 1, 0]}]}, "scene.ris[1]"),
        ({"ris": [SMALL, FACING], "between_surfaces": True, "propagation": None}, "scene.between_surfaces"),
        (
            {"ris": [SMALL, FACING | {"shape": [1, 2040], "center": [9, 0, 0]}], "between_surfaces": True},
            "scene.between_surfaces",
        ),
        ({"ris": SMALL | {"tangent": [1, 0, 0]}}, "scene.ris.tangent"),
        ({"ris": SMALL | {"shape": [4.5, 2]}}, "scene.ris.shape"),
        ({"ris": SMALL | {"coupling": np.zeros((5, 5))}}, "scene.ris.coupling"),
        ({"rx": [[1, 2]]}, "scene.rx"),
        ({"tx": [[1, np.nan, 0]]}, "scene.tx"),
        ({"rx_antenna": {"gain_dbi": 1}}, "scene.rx_antenna.gain_dbi"),
        ({"walls": 3}, "scene"),
    ],
)
def test_a_bad_scene_is_refused_as_the_service_refuses_it_and_needs_no_tracer(more, field):
    said = set()
    for call, kind in (
        (lambda scene: raytracing.channel(None, scene), InvalidRequest),
        (lambda scene: rismask.optimize(scene=scene), rismask.InputError),
    ):
        with pytest.raises(kind) as refusal:
            call(SCENE | more)
        assert refusal.value.field == field
        said.add(str(refusal.value))
    # Each has its own limits of size.
    assert len(said) == 1 or all("limit" in text for text in said)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "No such file"),
        (b"<scene version='2.1.0'><shape", "cannot be read"),
        (b"\x89PNG\xff\xfe", "cannot be read"),
        (
            b"<scene version='2.1.0'><shape type='ply'>"
            b"<string name='filename' value='gone.ply'/></shape></scene>",
            "gone.ply",
        ),
    ],
)
def test_a_room_that_cannot_be_read_is_named(sionna, tmp_path, content, cause):
    if content:
        (tmp_path / "room.xml").write_bytes(content)
    with pytest.raises(FileError, match=rf"room\.xml: .*{cause}"):
        traced(tmp_path / "room.xml", SCENE)


@pytest.mark.slow
def test_a_rooms_file_may_be_utf_16_and_have_its_meshes_beside_it(sionna, tmp_path):
    shutil.copytree(Path(sionna.scene.floor_wall).parent, tmp_path / "room")
    path = tmp_path / "room" / Path(sionna.scene.floor_wall).name
    path.write_text(path.read_text(), encoding="utf-16")
    scene = SCENE | {"ris": SMALL | {"center": [0.5, 0, 1.5]}}
    ours, theirs = (traced(room, scene) for room in (path, sionna.load_scene(sionna.scene.floor_wall)))
    assert (
        error(ours["direct"], theirs["direct"])
        < 1e-9
        < error(ours["direct"], traced(sionna.load_scene(), scene)["direct"])
    )


@pytest.mark.slow
def test_risctl_saves_a_channel_that_it_reads_with_no_flags(sionna, run, tmp_path):
    """There are more receivers than cells, and as many subcarriers as transmitters."""
    places = [[1 + 0.1 * step, 0.3, 1] for step in range(9)]
    scene = SCENE | {"ris": [SMALL | {"shape": [2, 2]}, FACING | {"shape": [1, 3]}], "between_surfaces": True}
    scene |= {"rx": places, "tx": [[1, -1, 1], [1.1, -1, 1]], "frequency_hz": [5.5e9, 5.52e9]}
    (tmp_path / "scene.json").write_text(json.dumps({"scene": scene, "cells": {"fixed": {"0": 1}}}))
    room = sites.write_room(tmp_path / "room.xml", [MIRROR])
    done = run("risctl", "trace", room, "scene.json", "-o", "channel.npz", "--samples", 20_000)
    assert "Give cells to risctl optimize" in done.stderr
    ours, saved = traced(room, scene), read_channel(tmp_path / "channel.npz")
    assert saved.keys() == ours.keys() == dict(np.load(tmp_path / "channel.npz")).keys()
    assert all(np.array_equal(saved[name], ours[name]) for name in ours)
    answer = json.loads(run("risctl", "optimize", "channel.npz", "--json").stdout)
    assert answer["surfaces"] == rismask.optimize(**ours).raw["surfaces"]
    assert ".npz" in run("risctl", "trace", room, "scene.json", "-o", "channel.csv", status=1).stderr


def trace_in_a_new_process(tmp_path, start, **variables):
    (tmp_path / "scene.json").write_text(json.dumps(SCENE))
    code = f"import sys; {start}; from rismask_client._cli.main import main; sys.exit(main())"
    arguments = ["trace", sites.write_room(tmp_path / "room.xml", [MIRROR]), "scene.json", "-o", "out.npz"]
    done = subprocess.run(
        [sys.executable, "-c", code, *arguments],
        cwd=tmp_path,
        env=os.environ | variables,
        capture_output=True,
        text=True,
    )
    assert (done.returncode, "Traceback" in done.stderr) == (1, False)
    return done.stderr


def test_with_no_sionna_the_error_names_the_extra(tmp_path):
    assert "rismask-client[raytracing]" in trace_in_a_new_process(tmp_path, "sys.modules['drjit'] = None")


def test_with_no_fit_llvm_the_error_says_what_to_install(sionna, tmp_path):
    old = "import drjit; drjit.detail.llvm_version = lambda: (15, 0, 6)"
    assert "found version 15. Install it" in trace_in_a_new_process(tmp_path, old, CUDA_VISIBLE_DEVICES="")
    missing = {"DRJIT_LIBLLVM_PATH": str(Path(tmp_path, "none.so")), "CUDA_VISIBLE_DEVICES": ""}
    assert "apt install libllvm19" in trace_in_a_new_process(tmp_path, "pass", **missing)
