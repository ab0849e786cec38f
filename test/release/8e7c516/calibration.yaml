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
  - [0.031453755748, -0.998465601445, 0.045575256236, 0.101416805741]
  - [-0.00706168288, -0.045818674862, -0.998924812821, -0.102434620303]
  - [0.999480261878, 0.031098099066, -0.008492016851, -0.118965968787]
  - [0.0, 0.0, 0.0, 1.0]
  time_offset_s: 0.023487774137
  sigma_deg: [0.02119, 0.01877, 0.009374]
  sigma_m: [0.0008038, 0.0008199, 0.0004267]
  sigma_time_s: 0.0007631
  undetermined: []
  stages:
    motion:
    - [0.034968630425, -0.998319373749, 0.046212800007, 0.095724621326]
    - [-0.006728359919, -0.046475206274, -0.998896783644, 0.005875342209]
    - [0.9993657609, 0.034619116109, -0.008342226373, -0.119970277524]
    - [0.0, 0.0, 0.0, 1.0]
    trihedron:
    - [0.031391058042, -0.998468216499, 0.045561190894, 0.101561843084]
    - [-0.00707788322, -0.04580457326, -0.998925344877, -0.102401130351]
    - [0.999482118421, 0.031034846692, -0.008504895454, -0.11898698089]
    - [0.0, 0.0, 0.0, 1.0]
  intrinsics:
    width: 640
    height: 480
    model: plumb_bob
    K:
    - [416.0, 0.0, 321.92]
    - [0.0, 416.0, 237.12]
    - [0.0, 0.0, 1.0]
    distortion: [-0.11, 0.03, 0.0004, -0.0003, 0.0]
    R_image_camera:
    - [1.0, 0.0, 0.0]
    - [0.0, 1.0, 0.0]
    - [0.0, 0.0, 1.0]
tf_tree: []
version: '0.1.0'
inputs:
  command: live
  target: trihedron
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
    enough_pairs: 10
  stops:
    still_deg: 0.03
    shortest_s: 0.8
    enough_s: 2.4
  trihedron:
    max_range_m: 10.0
    edge_sigma_px: 0.08
    max_views: 20
  boards:
    max_range_m: 15.0
    max_apart_m: 2.0
    max_views: 100
  natural:
    clip_s: 0.5
    pause_s: 0.0
    features: 600
    image_width_px: 1280
    max_clips: 80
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
    overlay_hz: 10.0
  solver:
    limit_deg: 0.5
    limit_m: 0.05
    limit_s: 0.05
    prior_deg: 30.0
    prior_m: 1.0
