"""The MATLAB functions, on Octave. Results are checked by the script's own arithmetic, or by Python's."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

import rismask
from testbed.campaigns import simulated
from testbed.processes import environment, free_port
from testbed.scenes import rayleigh

FOLDER = Path(__file__).parents[2] / "clients/matlab"


@pytest.fixture
def script(octave, server, tmp_path, examples):
    """Runs code with the given variables, and gives what it put in `out`."""

    def run(code, **variables):
        savemat(tmp_path / "given.mat", variables | {"examples": str(examples)})
        start = f"addpath('{FOLDER}'); load given.mat; out = []; randn('state', 1);"
        (tmp_path / "check.m").write_text(f"{start}\n{code}\ndisp(jsonencode(out));")
        done = subprocess.run(
            [*octave, "check.m"],
            cwd=tmp_path,
            env=environment(url=server.url),
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout.splitlines()[-1])

    return run


def test_arrays_of_every_shape_keep_their_order(script, rng):
    arrays = {
        "h": rayleigh(rng, 9),
        "g": rayleigh(rng, 9, 2),
        "r": rayleigh(rng, 9, 3),
        "d": rayleigh(rng, 2, 3),
    }
    arrays |= {"wide": rayleigh(rng, 9, 2, 4), "dw": rayleigh(rng, 2, 4), "s": rayleigh(rng, 9, 9) / 20}
    found = script(
        """
        answers = {rismask_optimize(h), rismask_optimize(single(h.'), 'direct', 2), rismask_optimize(wide,
        'direct', dw), ...
          rismask_optimize(struct('tx_ris', g, 'ris_rx', r), 'direct', d, 'coupling', s), ...
          rismask_optimize(wide(:, 1, :), 'direct', dw(1, :)), rismask_optimize(h, 'cells', struct('states',
          [1 1i -1]))};
        out = cellfun(@(a) [a.objective.power_db, a.mask.array], answers, 'UniformOutput', false);
        """,
        **arrays,
    )
    h, g, r, d, wide, dw, s = arrays.values()
    expected = [
        rismask.optimize(h),
        rismask.optimize(h, 2),
        rismask.optimize(wide, dw),
        rismask.optimize(tx_ris=g, ris_rx=r, direct=d, coupling=s),
        rismask.optimize(wide[:, :1], dw[:1]),
        rismask.optimize(h, cells={"states": [1, 1j, -1]}),
    ]
    assert found == pytest.approx(np.array([[best.power_db, *best.levels] for best in expected]), abs=1e-5)


def test_cells_and_columns_count_from_one(script, rng):
    script(
        """
        a = rismask_optimize(h, 'cells', struct('fixed', [1 1; 8 0]), 'wiring', struct('order', 8:-1:1,
        'invert', 1), ...
          'goal', struct('kind', 'sinr', 'interference', 2, 'noise_db', 0));
        assert(a.mask.array([1 8]), [1 0]);
        assert(dec2bin(hex2dec(a.frame), 8) == '1', ~fliplr(a.mask.array));
        p = abs((1 - 2 * a.mask.array) * h) .^ 2;
        assert(a.goal.value, 10 * log10(p(1) / (1 + p(2))), 1e-9);
        masks = randn(5, 8) > 0;
        assert(rismask_evaluate(masks, h), 10 * log10(sum(abs((1 - 2 * masks) * h) .^ 2, 2)), 1e-9);
        """,
        h=rayleigh(rng, 8, 2),
    )


def test_a_scenes_grid_has_the_surfaces_rows(script, examples):
    request = json.loads((examples / "room.json").read_text())
    request["scene"]["ris"]["shape"] = [4, 6]
    grid = script("""
        request = jsondecode(fileread([examples '/room.json']));
        request.scene.ris.shape = [4 6];
        a = rismask_optimize(request);
        out = a.mask.grid;
    """)
    assert grid == rismask.optimize(**request).levels.reshape(4, 6).tolist()


def test_calibration_and_tuning_find_a_hidden_channels_mask(script, rng):
    script(
        """
        gain = @(masks) 1 + (1 - 2 * masks) * h.';
        meter = @(masks) 20 * log10(abs(gain(masks)));
        best = rismask_optimize(h, 'direct', 1);
        masks = rismask_calibration_probes(12, 'mode', 'csi');
        fit = rismask_calibration_fit(masks, 'csi', gain(masks).');
        assert(fit.channel.cascaded, h.', 1e-9);
        again = rismask_optimize('channel', fit.channel);
        assert(again.mask.array, best.mask.array);
        masks = rismask_calibration_probes(12, 'mode', 'power');
        masks(:, 3) = 1;
        fit = rismask_calibration_fit(masks, 'power_db', meter(masks));
        assert(fit.cells.fixed, [3 1]);
        assert(fit.best.objective.power_db, meter(fit.best.mask.array), 1e-3);
        tuned = rismask_tune(12, 'budget', 200, 'measure', meter);
        assert(isempty(tuned.masks) && meter(tuned.best.array) > best.objective.power_db - 1);
        """,
        h=rayleigh(rng, 12),
    )


def test_several_users_are_fitted_and_tuned_through_a_stated_meter(script, rng):
    script(
        """
        meter = @(masks) 20 * log10(abs(1 + (1 - 2 * masks) * h));
        fair = struct('kind', 'fair', 'priorities', [2 1]);
        best = rismask_optimize(h, 'direct', [1 1], 'goal', fair);
        masks = rismask_calibration_probes(8, 'mode', 'power', 'count', 120);
        late = [0 NaN; meter(masks(1:end - 1, :))];
        fit = rismask_calibration_fit(masks, 'power_db', late, 'goal', fair, 'meter', struct('lag', 1));
        assert(fit.best.mask.array, best.mask.array);
        assert([fit.users.level_db], meter(best.mask.array), 1e-2);
        assert(fit.fit.meter.lag == 1);
        tuned = rismask_tune(8, 'budget', 100, 'num_users', 2, 'goal', fair, 'measure', meter);
        assert(meter(tuned.best.array) * [2; 1] / 3 > best.goal.value - 1.5);
        next = rismask_tune(8, 'num_users', 2, 'masks', masks(1, :), 'power_db', [-3 NaN]);
        assert(~isempty(next.masks));
        """,
        h=rayleigh(rng, 8, 2),
    )


@pytest.mark.slow
def test_a_scene_is_learned_with_four_states_lost_readings_and_a_stencil(script):
    link = simulated(0, (4, 5), coupling=1, constant=1, states=0.9 * 1j ** np.arange(4))
    found = script(
        f"""
        scene = jsondecode('{json.dumps(link.told["scene"])}');
        cells = struct('states', 0.9 * [1 1i -1 -1i]);
        gain = @(mask) d + r(:).' * ((diag(1 ./ cells.states(mask + 1)) - s) \\ t(:));
        heard = @(masks) cellfun(gain, num2cell(masks, 2));
        meter = @(masks) 20 * log10(abs(heard(masks))) + 0 ./ ((1:size(masks, 1)).' ~= 3);
        first = rismask_tune('scene', scene, 'cells', cells, 'budget', 64, 'start', ones(1, 20), ...
          'measure', meter);
        again = rismask_optimize(first.model);
        placed = rismask_optimize('scene', first.scene, 'cells', cells);
        assert(size(placed.mask.grid), [4 5]);
        second = rismask_tune('scene', first.scene, 'cells', cells, 'budget', 16, 'start', first.best, ...
          'measure', heard);
        masks = rismask_calibration_probes(20, 'mode', 'power', 'cells', cells);
        assert(unique(masks).', 0:3);
        out = [first.best.array; again.mask.array; second.best.array];
        """,
        **dict(
            zip(
                "trsd",
                (link.channel[name] for name in ("tx_ris", "ris_rx", "coupling", "direct")),
                strict=True,
            )
        ),
    )
    assert min(link.level_db(mask) for mask in found) > link.best_db() - 0.7


@pytest.mark.slow
def test_simulated_recorded_and_live_jobs_find_their_targets(script):
    script("""
        job = jsondecode(fileread([examples '/locate.json']));
        scene = job.scene; at = [2.3 -0.4 0.9];
        job.simulation = struct('targets', struct('position', {at, [1.5 1 1.5]}, 'reflection', {0.8i, 0.3}));
        found = rismask_locate(job, 'max_targets', 2);
        assert(vertcat(found.targets.position), [at; 1.5 1 1.5], 1e-3);
        job.simulation = struct('target', [], 'snr_db', 20);
        assert(~getfield(rismask_locate(job), 'detected'));

        [across, down] = ndgrid(0:15);
        cells = [zeros(256, 1), (across(:) - 7.5) * 0.027, 1.4 + (7.5 - down(:)) * 0.027];
        far = @(a, b) sqrt(sum((permute(a, [1 3 2]) - permute(b, [3 1 2])) .^ 2, 3));
        link = @(a, b) exp(-2i * pi * far(a, b) * 5.5e9 / 299792458) ./ far(a, b);
        field = @(masks, to) link(scene.tx, to) + ((1 - 2 * masks) .* link(scene.tx, cells)) * link(cells,
        to); radio = @(masks) field(masks, scene.rx) + 0.8 * field(masks, at) * link(at, scene.rx);
        plan = rismask_plan('scene', scene, 'communication_cells', [1 256]);
        assert(plan.communication_cells, [1 256]);
        assert(find(var(plan.masks) == 0), [1 256]);
        readings = struct('masks', plan.masks, 'csi', radio(plan.masks), 'background', field(plan.masks,
        scene.rx)); found = rismask_locate('scene', scene, 'region', job.region, 'measurements', readings);
        assert(found.position, at, 1e-4);
        found = rismask_locate('scene', scene, 'region', job.region, 'measure', radio);
        assert(found.position, at, 1e-4);
    """)


def test_errors_and_warnings_come_through_with_their_cause(script, start):
    calls = {
        "rismask_optimize([1 1i], 'method', '100%s \"x\"')": ("invalidRequest", "method: got '100%s \"x\"'"),
        "rismask_optimize([1 1i], 'seeed', 1)": ("invalidRequest", "seed"),
        "rismask_optimize([1 NaN])": ("invalidRequest", "element 2 is not finite"),
        "rismask_optimize([1 1i], 'cells', struct('fixed', [0 1]))": ("invalidRequest", "count from 1"),
        "rismask_optimize([1 1i], 'cells', struct('groups', eye(2)))": ("invalidRequest", "cells.groups"),
        "rismask_optimize([1 1i], 'url', keyed, 'api_key', '$(wrong)')": ("authentication", "not known"),
        "rismask_optimize([1 1i], 'url', [keyed '/assets'])": ("service", "Method Not Allowed|Not Found"),
    }
    code = "".join(
        f"try, {call}; catch fault, out{{end + 1}} = {{fault.identifier, fault.message}}; end\n"
        for call in calls
    )
    code += "rismask_optimize(1 + 0.01i * (1:9), 'url', keyed, 'api_key', 'secret');"
    code += "assert(strfind(lastwarn(), 'radians'));"
    caught = script(code, keyed=start(api_keys="lab:secret").wait().url)
    for (identifier, message), (kind, causes) in zip(caught, calls.values(), strict=True):
        assert identifier == f"rismask:{kind}"
        assert any(cause in message for cause in causes.split("|")), message


@pytest.mark.parametrize("shell", ["sh", "tcsh"])
def test_any_shell_will_do_and_no_other_user_can_read_the_key(script, tmp_path, monkeypatch, shell):
    """MATLAB's `system` runs the user's shell, and Octave's always sh, so this one stands in for it."""
    if not shutil.which(shell):
        pytest.skip(f"needs {shell}")
    (scratch := tmp_path / "it's a !temp").mkdir()
    monkeypatch.setenv("TMPDIR", str(scratch))
    monkeypatch.setenv("SCRATCH", str(scratch))
    (tmp_path / "system.m").write_text(f"""function [status, printed] = system(command)
        setenv('COMMAND', command);
        builtin('system', 'ls -ld "$SCRATCH"/* >> modes 2>/dev/null');
        [status, printed] = builtin('system', '{shell} -f -c "$COMMAND"');
        end""")
    power_db, cause = script(f"""
        best = rismask_optimize([3 -7], 'api_key', 'secret');
        try, rismask_optimize([1 1], 'url', 'http://127.0.0.1:{free_port()}'); catch failure, end
        out = {{best.objective.power_db, failure.message}};
        """)
    assert (power_db, "connect" in cause) == (pytest.approx(20), True)
    assert {line[:10] for line in (tmp_path / "modes").read_text().splitlines()} == {"drwx------"}
    assert list(scratch.iterdir()) == []


def test_following_and_few_changes(script):
    link = simulated(3)
    found = script(
        """
        step = rismask_follow('scene', scene, 'count', 2, 'wiring', struct('invert', true));
        for k = 1:20
            power_db = 20 * log10(abs((1 - 2 * step.masks) * cascaded(:)));
            if k == 15, power_db(1) = NaN; end
            step = rismask_follow('scene', scene, 'state', step.state, 'power_db', power_db);
        end
        few = rismask_optimize(cascaded, 'start', step.masks, 'max_changes', 3);
        out = {step.locked, size(step.direction), power_db, few.changes, sum(few.mask.array ~= step.masks)};
        """,
        scene=link.told["scene"],
        cascaded=(cascaded := link.channel["tx_ris"] * link.channel["ris_rx"]),
    )
    assert found[:2] == [True, [1, 3]]
    assert found[2] > rismask.optimize(cascaded).power_db - 1.5
    assert 0 < found[3] == found[4] <= 3


def test_several_surfaces_and_a_base_station(script):
    found = script(
        """
        west = struct('shape', [2 2], 'spacing_m', 0.05, 'center', [0 0 1], ...
          'normal', [1 0 0], 'tangent', [0 0 1]);
        east = west; east.shape = [2 3]; east.center = [2 0 1]; east.normal = [-1 0 0];
        scene = struct('frequency_hz', 5e9, 'propagation', 'friis', 'direct_path', 0, 'ris', [west east], ...
          'between_surfaces', 1, 'tx', [1 -1 1; 0.5 -1 1; 1.5 -1 1], 'rx', [0.7 1 1; 1.4 1 1.3]);
        goal = struct('kind', 'sum_rate', 'snr_db', 100, 'priorities', [1 2]);
        wiring = {[], struct('invert', 1)};
        a = rismask_optimize('scene', scene, 'goal', goal, 'response', 1, 'wiring', wiring);
        gains = 1e10 * abs(a.response.' * a.precoder) .^ 2;
        rates = log2((1 + sum(gains, 2)) ./ (1 + sum(gains, 2) - diag(gains))).';
        assert(isequal(size(a.precoder), [3 2]) && norm(rates - a.rates) < 1e-9 && all(rates > 1));
        assert(isequal(a.surfaces(2).mask.grid, reshape(a.mask.array(5:10), 3, 2).'));
        assert(hex2dec(a.surfaces(2).frame) == (1 - a.mask.array(5:10)) * 2 .^ (7:-1:2).');
        scene.ris = {west, east};
        [~, again] = rismask_evaluate(a.mask.array, 'scene', scene, 'goal', goal, 'response', true);
        assert(norm(again.response - a.response) < 1e-15 && norm(again.rates - a.rates) < 1e-9);
        b = rismask_optimize((1:5).' * 1i, 'surfaces', [2 3], 'goal', setfield(goal, 'priorities', 2));
        out = [a.optimal, b.surfaces(2).mask.size];
        """
    )
    assert found == [1, 3]
