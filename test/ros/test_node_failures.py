"""A failure in the node's own ROS code stops no setpoint either."""

from pathlib import Path

from support.graph import QUICK_RIVAL, Program

from coupled_dob.ros.launching.plans import NodeSpec

BREAKABLE = Path(__file__).parents[1] / "support/breakable_node.py"
PARTS = {
    "Px4Link._read": "handling /coupled_dob/setpoint",
    "Px4Link._write": "handling /",  # the planner's message, or a resend on odometry
    "Px4Link._on_odometry": "handling /fmu/out/vehicle_odometry",
    "Px4Link.find_bypass": "watchdog",
    "health.details": "diagnostics",
    "VectorOutput.publish": "handling /fmu/out/vehicle_odometry",
}


def test_each_part_may_fail(graph, tmp_path):
    python, _, _, *arguments = NodeSpec("observer", QUICK_RIVAL | {"compensate": True}).command
    graph.start_observer(Program("observer", [python, str(BREAKABLE), *arguments]))
    forwarded, graph.expects_answers = graph.heard["forwarded"], False
    for part, stage in PARTS.items():
        graph.wait(lambda: forwarded and forwarded[-1].acceleration[0] < -0.5, doing=graph.hover)
        (tmp_path / part).touch()
        graph.wait(lambda: not forwarded[-1].acceleration.any(), doing=graph.hover)
        before = len(forwarded)
        graph.hover(0.3)
        assert len(forwarded) - before > 25
        graph.wait(
            lambda part=part: f"RuntimeError: {part}" in graph.output("observer"), doing=graph.hover
        )
        if part != "Px4Link._on_odometry":  # whose silence is the more urgent news
            graph.wait(
                lambda part=part: graph.status.endswith(f"failed: {part}"), doing=graph.hover
            )
            assert graph.status.startswith(stage)
        (tmp_path / part).unlink()
