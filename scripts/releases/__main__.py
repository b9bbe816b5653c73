"""Send each released commit and the checkout the same requests and commands, and list what got worse."""

import argparse
import json
import re
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from rismask.service.api.routes.surfaces import SURFACE
from scripts.releases import saved, tunings
from scripts.releases.bodies import JOBS, ROUTES, drawn
from scripts.releases.commands import write_commands
from scripts.releases.comparing import fault
from scripts.releases.corrections import CORRECTIONS
from scripts.releases.installing import installed
from testbed import clusters
from testbed.processes import Node, environment

# Requests of each kind: with the fields of each release, and ordinary or odd.
FIELDS = {" first": {"first": True}, "": {}, " newest": {"newest": True}}
COUNTS = dict.fromkeys(ROUTES, 10) | {"optimize": 50, "evaluate": 20, "calibration_probes": 3, "locate": 25}
POSTGRES_JOBS = 8


@dataclass
class Run:
    outcomes: dict
    names: set
    jobs: dict  # as the service answers for each, by its id
    halfway: dict  # each case's tunings after two rounds


def requests():
    cases = {
        f"{function} {seed} {oddness}{age}": (ROUTES[function], drawn(function, seed, oddness, **fields))
        for function, count in COUNTS.items()
        for age, fields in FIELDS.items()
        for oddness in (0.0, 0.15)
        for seed in range(count)
    }
    tiny = {"cascaded": {"re": [1e-310, 0, 1e-310], "im": [0, 1e-310, 1e-310]}}
    cases["the rate of a vanishing channel"] = (
        ROUTES["optimize"],
        {"channel": tiny, "goal": {"kind": "rate", "snr_db": 0}},
    )
    return cases


def asked(http, route, body):
    response = http.post(route, json=body)
    if route == JOBS and response.is_success:
        while (job := response.json())["status"] in ("queued", "running"):
            response = http.get(f"{JOBS}/{job['id']}", params={"wait_s": 60})
        if job["status"] != "succeeded":
            return {"kind": "crash" if "the worker" in job["error"] else "refusal", "detail": job["error"]}
    if not response.is_success:
        return {
            "kind": "crash" if response.is_server_error else "refusal",
            "detail": response.json()["detail"],
        }
    if re.search(r"[:\[,]-?(NaN|Infinity)", response.text):
        return {"kind": "crash", "detail": "its answer holds NaN or infinity"}
    return {"kind": "answer", "content": response.json()}


def http_names(document):
    """The routes and the fields, with their defaults as a keyword or in words."""
    yield from (
        f"{method.upper()} {path}" for path, methods in document["paths"].items() for method in methods
    )
    for name, schema in document["components"]["schemas"].items():
        for field, details in schema.get("properties", {}).items():
            yield f"{name}.{field}"
            if details.get("default") is not None:
                yield f"{name}.{field}={json.dumps(details['default'])}"
            elif default := re.search(r"Default: (.*)\.$", details.get("description", "")):
                yield f"{name}.{field}={default[1]}"


def serving(programs, folder, **settings):
    node = Node(folder, log_level="warning", **settings)
    node.command[0] = str(programs / "rismask")
    return node


def stored_jobs(http):
    jobs, page = {}, {"next_cursor": None}
    while not jobs or page["next_cursor"]:
        page = http.get(JOBS, params={"cursor": page["next_cursor"]} if jobs else {}).json()
        jobs |= {job["id"]: http.get(f"{JOBS}/{job['id']}").json() for job in page["jobs"]}
    return jobs


def exercised(programs, folder, cases, files, commands):
    with serving(programs, folder) as node:
        outcomes = {name: asked(node.http, *case) for name, case in cases.items()}
        outcomes |= {
            name: tunings.outcome(node.http, tunings.begun(node.http, name, 0)) for name in tunings.CASES
        }
        outcomes["following with no start"] = tunings.searched(node.http)
        halfway = {name: tunings.begun(node.http, name, 2) for name in tunings.CASES}
        inside = subprocess.run(
            [programs / "python", "-P", Path(__file__).with_name("inside.py")],
            input=json.dumps(commands).encode(),
            stdout=subprocess.PIPE,
            cwd=files,
            env=environment(url=node.url),
            check=True,
        )
        told = json.loads(inside.stdout)
        names = {*told["names"], *http_names(node.http.get("/openapi.json").json())}
        return Run(outcomes | told["outcomes"], names, stored_jobs(node.http), halfway)


def upgraded_on_postgres(programs, ours, folder, cases):
    """The jobs of a release that do not open whole there. The upgraded store must also take a surface."""
    with clusters.new_database() as url:
        with serving(programs, folder, database_url=url) as node:
            for route, body in [case for case in cases.values() if case[0] == JOBS][:POSTGRES_JOBS]:
                asked(node.http, route, body)
            stored = stored_jobs(node.http)
        with serving(ours, folder, database_url=url) as node:
            reopened = stored_jobs(node.http)
            if "/v1/surfaces" in node.http.get("/openapi.json").json()["paths"]:
                node.http.put("/v1/surfaces/roof", json=next(iter(SURFACE.values()))).raise_for_status()
    return [
        (f"job {key} on PostgreSQL", "does not open whole")
        for key in stored
        if reopened.get(key) != stored[key]
    ]


def faults(old, new, cases, reopened):
    yield from ((name, "is gone") for name in sorted(old.names - new.names))
    yield from (
        (f"stored job {key}", "does not open whole")
        for key, job in old.jobs.items()
        if reopened.get(key) != job
    )
    for name, outcome in old.outcomes.items():
        if found := fault(outcome, new.outcomes[name], cases.get(name, (None, None))[1]):
            yield name, found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--candidate", metavar="COMMIT", help="check this commit in place of the checkout")
    candidate = parser.parse_args().candidate
    programs = {commit: installed(commit) for commit in CORRECTIONS if commit != candidate}
    ours = installed(candidate) if candidate else Path(sys.executable).parent
    cases, failures, used = requests(), 0, set()
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(2) as pool:
        (files := Path(scratch, "files")).mkdir()
        commands = write_commands(files)
        for commit, folder in programs.items():
            with serving(folder, Path(scratch, commit)) as node:
                commands |= saved.write(folder, node.url, files / commit)
        runs = {
            name: pool.submit(exercised, folder, Path(scratch, name), cases, files, commands)
            for name, folder in {"ours": ours, **programs}.items()
        }
        new = runs.pop("ours").result()
        for commit, old in ((commit, run.result()) for commit, run in runs.items()):
            shutil.copytree(Path(scratch, commit, "data"), Path(scratch, "upgraded", commit, "data"))
            with serving(ours, Path(scratch, "upgraded", commit)) as node:
                reopened = stored_jobs(node.http)
                stuck = list(saved.resume(ours, node.url, files / commit))
                for name, begun in old.halfway.items():
                    if found := fault(old.outcomes[name], tunings.outcome(node.http, begun)):
                        stuck.append((f"{name}, resumed", found))
            if clusters.answers():
                stuck += upgraded_on_postgres(
                    programs[commit], ours, Path(scratch, "postgres", commit), cases
                )
            else:
                print("No PostgreSQL answers at TEST_POSTGRES_URL, so only SQLite stores are upgraded.")
            answered = sum(outcome["kind"] == "answer" for outcome in old.outcomes.values())
            print(
                f"\nOf {len(cases)} requests and {len(commands)} commands, {commit} answered {answered}. It "
                f"has {len(old.names)} public names, and stored {len(old.jobs)} jobs."
            )
            corrected = {}
            for name, found in [*faults(old, new, cases, reopened), *stuck]:
                reasons = [
                    why
                    for case, kind, why in CORRECTIONS[commit]
                    if re.match(case, name) and re.search(kind, found)
                ]
                if reasons and not found.startswith("crashes"):
                    corrected.setdefault(reasons[0], []).append(name)
                else:
                    failures += 1
                    print(f"WORSE      {name}: {found}")
            for reason, names in corrected.items():
                print(f"corrected  {names[0]}{f' and {len(names) - 1} more' * (len(names) > 1)}: {reason}")
            used |= {(commit, reason) for reason in corrected}
    listed = {(commit, why) for commit, corrections in CORRECTIONS.items() for *_, why in corrections}
    for commit, reason in () if candidate else listed - used:
        failures += 1
        print(f"UNUSED     no case shows this correction of {commit} any more: {reason}")
    sys.exit(f"\n{failures} faults" if failures else print("\nNothing got worse."))


main()
