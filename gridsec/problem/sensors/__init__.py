"""The kinds of monitor. Only a sensor's own files know which one it is: all other code goes through :class:`Sensor`."""

from gridsec.problem.sensors.base import Sensor
from gridsec.problem.sensors.pmu import PmuSensor
from gridsec.problem.sensors.stealthy import StealthySensor

SENSORS: dict[str, type[Sensor]] = {
    "angle": StealthySensor,
    "frequency": StealthySensor,
    "pmu": PmuSensor,
}
"""The sensor for each value of the keyword ``sensor``."""
