# From `rig`, for the page.

Sensor[] sensors
