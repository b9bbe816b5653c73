# Written by `make contract`. Do not edit.
"""Each operation as a method."""

from rismask_client import _operations, _sensing
from rismask_client._methods import awaitable, blocking


class BlockingMethods:
    optimize = blocking(_operations.optimize)
    optimize_batch = blocking(_operations.optimize_batch)
    evaluate = blocking(_operations.evaluate)
    field = blocking(_operations.field)
    calibration_probes = blocking(_operations.calibration_probes)
    calibration_fit = blocking(_operations.calibration_fit)
    tune = blocking(_operations.tune)
    follow = blocking(_operations.follow)
    plan = blocking(_sensing.plan)
    submit_job = blocking(_sensing.submit_job)
    get_job = blocking(_sensing.get_job)
    list_jobs = blocking(_sensing.list_jobs)
    cancel_job = blocking(_sensing.cancel_job)
    delete_job = blocking(_sensing.delete_job)
    post_measurements = blocking(_sensing.post_measurements)
    wait_for_job = blocking(_sensing.wait_for_job)
    locate = blocking(_sensing.locate)


class AwaitableMethods:
    optimize = awaitable(_operations.optimize)
    optimize_batch = awaitable(_operations.optimize_batch)
    evaluate = awaitable(_operations.evaluate)
    field = awaitable(_operations.field)
    calibration_probes = awaitable(_operations.calibration_probes)
    calibration_fit = awaitable(_operations.calibration_fit)
    tune = awaitable(_operations.tune)
    follow = awaitable(_operations.follow)
    plan = awaitable(_sensing.plan)
    submit_job = awaitable(_sensing.submit_job)
    get_job = awaitable(_sensing.get_job)
    list_jobs = awaitable(_sensing.list_jobs)
    cancel_job = awaitable(_sensing.cancel_job)
    delete_job = awaitable(_sensing.delete_job)
    post_measurements = awaitable(_sensing.post_measurements)
    wait_for_job = awaitable(_sensing.wait_for_job)
    locate = awaitable(_sensing.locate)
