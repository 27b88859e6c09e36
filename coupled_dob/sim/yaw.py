"""A turn about the vertical, and what PX4's mixer takes from the thrust to make it."""

_GAIN, _FASTEST = 2.8, 3.5  # 1/s and rad/s: MC_YAW_P and MC_YAWRATE_MAX
_RATE_GAIN = 0.2  # MC_YAWRATE_P
_MARGIN = 0.15  # of full throttle: PX4 gives up this much thrust for yaw


class YawLoop:
    """`to_go` (rad) is the heading error. `authority` is the rad/s^2 of a whole motor's range."""

    def __init__(self, authority: float) -> None:
        self._authority = authority
        self.to_go = self.rate = 0.0

    def step(self, dt: float, throttle: float) -> tuple[float, float]:
        """The mean throttle that is left, and how far each motor is above or below it."""
        if not (self.to_go or self.rate):
            return throttle, 0.0
        wanted = min(max(_GAIN * self.to_go, -_FASTEST), _FASTEST)
        room = min(throttle, 1 + _MARGIN - throttle)
        split = min(max(_RATE_GAIN * (wanted - self.rate), -room), room)
        self.rate += dt * self._authority * split
        self.to_go -= dt * self.rate
        return min(throttle, 1 - abs(split)), abs(split)
