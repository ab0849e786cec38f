# T_target_source maps points from the source frame into the target frame, in metres.
# t_source = t_target + time_offset_s. Axes listed under `undetermined` were not measured.
# For a launch file or a URDF, don't convert by hand: calib export calibration.yaml --to tf
format: 1
verdict: good
reasons: []
transforms:
- target: camera
  source: lidar
  T_target_source:
  - [-0.016121086329, -0.998369036981, -0.054766564366, 0.024631187188]
  - [0.003132118882, 0.054722989727, -0.998496662101, -0.083287526606]
  - [0.99986514111, -0.016268386279, 0.00224481647, -0.113535340548]
  - [0.0, 0.0, 0.0, 1.0]
  time_offset_s: 0.022754465221
  sigma_deg: [0.1921, 0.1885, 0.01436]
  sigma_m: [0.0009445, 0.00224, 0.01367]
  sigma_time_s: 0.0004327
  undetermined: []
  stages:
    motion:
    - [-0.016747234231, -0.998362228158, -0.054702756176, 0.001761872933]
    - [0.00166650866, 0.054682481515, -0.998502403084, 0.002720632557]
    - [0.999858366417, -0.016813316242, 0.000747998973, -0.132269293612]
    - [0.0, 0.0, 0.0, 1.0]
    natural:
    - [-0.012948392628, -0.998424820386, -0.05459136531, 0.023787071949]
    - [-0.000229512139, 0.054598908495, -0.998508340734, -0.082748824832]
    - [0.99991613971, -0.012916548657, -0.00093611872, -0.12725941697]
    - [0.0, 0.0, 0.0, 1.0]
    trihedron:
    - [-0.013108369898, -0.998414643009, -0.054739120048, 0.023867160878]
    - [-0.000915074601, 0.054755778802, -0.998499357699, -0.08096383358]
    - [0.999913662911, -0.013038608545, -0.001631382883, -0.128113006511]
    - [0.0, 0.0, 0.0, 1.0]
  sigma_px: 0.5869
  intrinsics:
    width: 640
    height: 480
    model: plumb_bob
    K:
    - [418.08, 0.0, 323.52]
    - [0.0, 418.08, 235.52]
    - [0.0, 0.0, 1.0]
    distortion: [-0.105, 0.03, 0.0004, -0.0003, 0.0]
    R_image_camera:
    - [1.0, 0.0, 0.0]
    - [0.0, 1.0, 0.0]
    - [0.0, 0.0, 1.0]
    topic: /camera/image_raw
tf_tree:
- parent: camera_link
  child: camera
  T_parent_child:
  - [0.0, 0.0, 1.0, 0.0]
  - [-1.0, 0.0, 0.0, 0.0]
  - [0.0, -1.0, 0.0, 0.0]
  - [0.0, 0.0, 0.0, 1.0]
version: '0.2.0'
inputs:
  command: run
  input: drive
  target: auto
settings:
  odometry:
    body_radius_m: 0.8
    scan_points: 2500
    features: 200
    image_width_px: 640
    max_gap_s: 1.0
  motion:
    window_s: 0.6
    turn_deg: 3.0
    travel_m: 0.1
    straight_deg_per_m: 6.0
    trim_share: 0.2
    enough_axes: 10
    enough_directions: 6
  stops:
    still_deg: 0.03
    shortest_s: 0.8
    enough_s: 2.4
  trihedron:
    max_range_m: 10.0
    edge_range_m: 30.0
    edge_sigma_px: 0.08
    max_views: 20
  boards:
    max_range_m: 15.0
    max_apart_m: 2.0
    max_views: 100
  natural:
    clip_s: 1.0
    pause_s: 0.0
    features: 600
    image_width_px: 1280
    max_clips: 240
    search_deg: 5.0
  check:
    tolerance_deg: 0.15
    tolerance_m: 0.02
    sure_deg: 0.15
    sure_m: 0.05
    board_tolerance_m: 0.008
    memory_s: 7.0
  mounts:
    min_range_m: 0.8
    max_range_m: 50.0
    sample_points: 400000
    max_duration_s: 90.0
    max_thickness_m: 0.05
    cloud_points: 20000000
  live:
    queue_frames: 15
    motion_period_s: 2.0
    motion_memory_s: 600.0
    save_period_s: 20.0
    overlay_hz: 5.0
  solver:
    limit_deg: 0.5
    limit_m: 0.05
    limit_s: 0.05
    prior_deg: 30.0
    prior_m: 1.0
  sensors:
    cloud_unit: auto
    lens_model: auto
    sweep_stamp: auto
