"""Show this machine's devices and back ends, and check that each device tags as the CPU does, and how fast."""

import argparse
from collections.abc import Mapping

from torch_hmm.cli.common import say

_SOME_FAILED = 1
_ROW = "{:<8} {:<8} {:>9} {:>8}  {}"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--device", default="auto", help="cpu, cuda or cuda:N, beside the CPU (default: every device)")


def _print_section(title: str, rows: Mapping[str, str]) -> None:
    print(title, *(f"  {name:<10} {value}" for name, value in rows.items()), "", sep="\n", flush=True)


def run(options: argparse.Namespace) -> int:
    from torch_hmm.evaluation import environment
    from torch_hmm.evaluation.device_check import check_model
    from torch_hmm.jobs.capacity import gpus_for
    from torch_hmm.tagger.pretrained import shipped

    gpus = gpus_for(options.device)
    _print_section("Versions", environment.versions())
    _print_section("Devices", environment.devices(gpus))
    _print_section("Back ends", environment.backend_states())
    print(_ROW.format("model", "device", "lines/s", "vs. CPU", "records"))
    failed = set()
    for model in shipped():
        cpu_speed = None
        for device, speed, problem in check_model(model, gpus):
            if device == "cpu":
                cpu_speed = speed
            if problem:
                failed.add(device)
            shown_speed = f"{round(speed, -2):,.0f}" if speed else "-"
            ratio = f"{speed / cpu_speed:.2f}x" if speed and cpu_speed else "-"
            print(_ROW.format(model, device, shown_speed, ratio, f"FAILED: {problem}" if problem else "ok"), flush=True)
    print("\nSpeeds are of one process with one thread, without start-up, reading or writing.")
    if failed:
        say(f"the check failed on {', '.join(sorted(failed))}")
    return _SOME_FAILED if failed else 0
