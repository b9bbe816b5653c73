"""Readers for labs' files. MATLAB and .xlsx files need the `files` extra. Nothing is ever unpickled.

A file that can be read in two ways raises `FileError`, whose message names the option that settles it. Each
result's `read_as` says what was read as what. The logger "rismask_client.files" gets the same, at INFO.
"""

from rismask_client.files._roles.channel import read_channel
from rismask_client.files._roles.log import Measurements
from rismask_client.files._roles.measurements import read_measurements
from rismask_client.files._roles.positions import read_positions
from rismask_client.files._roles.states import read_states

__all__ = ["Measurements", "read_channel", "read_measurements", "read_positions", "read_states"]
