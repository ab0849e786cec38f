# Every setting of this release, none at its default.
odometry:
  body_radius_m: 1.6
  scan_points: 5000
  features: 400
  image_width_px: 1280
  max_gap_s: 2.0
motion:
  window_s: 1.2
  turn_deg: 6.0
  travel_m: 0.2
  straight_deg_per_m: 12.0
  trim_share: 0.4
  enough_axes: 20
  enough_directions: 12
stops:
  still_deg: 0.06
  shortest_s: 1.6
  enough_s: 4.8
trihedron:
  max_range_m: 20.0
  edge_range_m: 60.0
  edge_sigma_px: 0.16
  max_views: 40
boards:
  max_range_m: 30.0
  max_apart_m: 4.0
  max_views: 200
natural:
  clip_s: 2.0
  pause_s: 1.0
  features: 1200
  image_width_px: 2560
  max_clips: 480
  search_deg: 10.0
check:
  tolerance_deg: 0.3
  tolerance_m: 0.04
  sure_deg: 0.3
  sure_m: 0.1
  board_tolerance_m: 0.016
  memory_s: 14.0
mounts:
  min_range_m: 1.6
  max_range_m: 100.0
  sample_points: 800000
  max_duration_s: 180.0
  max_thickness_m: 0.1
  cloud_points: 40000000
live:
  queue_frames: 30
  motion_period_s: 4.0
  motion_memory_s: 1200.0
  save_period_s: 40.0
  overlay_hz: 10.0
solver:
  limit_deg: 1.0
  limit_m: 0.1
  limit_s: 0.1
  prior_deg: 60.0
  prior_m: 2.0
sensors:
  cloud_unit: mm
  lens_model: equidistant
  sweep_stamp: end
