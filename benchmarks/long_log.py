"""Time and peak memory of `coupled-dob train` on long 100 Hz bags.

Usage: python benchmarks/long_log.py [HOURS...]   (default: 1 10)
"""

from __future__ import annotations

import os
import struct
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from coupled_dob.logs.bag_storage import open_bag
from coupled_dob.logs.bag_writer import BagWriter
from coupled_dob.sim.fly import fly
from coupled_dob.sim.record import write_bag
from coupled_dob.sim.scenario import TRAINING


def repeat_bag(source: Path, target: Path, hours: float) -> None:
    """One flight after another, each with later stamps."""
    with open_bag(source) as bag, BagWriter(target) as writer:
        for topic, channel in bag.channels.items():
            writer.add_topic(topic, channel.msgtype.split("/")[-1], channel.definition)
        messages = list(bag.messages(bag.channels))
        length_us = messages[-1][1] // 1000 + 10_000
        for shift_us in range(0, round(hours * 3600e6), length_us):
            for topic, arrival, payload in messages:
                stamps = struct.Struct("<2Q" if topic.endswith("odometry") else "<Q")
                shifted = stamps.pack(*(t + shift_us for t in stamps.unpack_from(payload, 4)))
                writer.write_serialised(
                    topic,
                    arrival + 1000 * shift_us,
                    payload[:4] + shifted + payload[4 + stamps.size :],
                )


def main() -> None:
    if sys.argv[1:2] == ["--write"]:
        repeat_bag(Path(sys.argv[2]), Path(sys.argv[3]), float(sys.argv[4]))
        return
    for hours in sys.argv[1:] or ("1", "10"):
        with tempfile.TemporaryDirectory() as folder:
            write_bag(fly(TRAINING, 0, land=True), Path(folder, "one"))
            # In a child, because the trainer would inherit this process's peak memory.
            subprocess.run(
                [sys.executable, __file__, "--write", f"{folder}/one", f"{folder}/long", hours],
                check=True,
            )
            command = [
                sys.executable,
                "-m",
                "coupled_dob",
                "train",
                f"{folder}/long",
                "-o",
                f"{folder}/model.yaml",
            ]
            start = time.perf_counter()
            trainer = subprocess.Popen(
                command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
            )
            _, status, usage = os.wait4(trainer.pid, 0)
            if status:
                sys.exit("training failed")
            print(
                f"{hours} h: {time.perf_counter() - start:.0f} s, {usage.ru_maxrss / 1024:.0f} MiB",
                flush=True,
            )


if __name__ == "__main__":
    main()
