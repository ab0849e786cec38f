# The physical mounting. It overlays only with the lens under `intrinsics`.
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
  - [-0.012867386349, -0.998420383426, -0.054691574562, 0.024107573418]
  - [-0.000172559352, 0.054698319189, -0.998502911413, -0.081235020318]
  - [0.999917196868, -0.012838685189, -0.00087611118, -0.127177263096]
  - [0.0, 0.0, 0.0, 1.0]
  time_offset_s: 0.022754465221
  sigma_deg: [0.03266, 0.02756, 0.01374]
  sigma_m: [0.0007861, 0.0008976, 0.0008448]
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
  sigma_px: 0.2038
  intrinsics:
    width: 640
    height: 480
    model: plumb_bob
    K:
    - [416.026180116051, 0.0, 321.875082309314]
    - [0.0, 416.088381963489, 236.607960372343]
    - [0.0, 0.0, 1.0]
    distortion: [-0.10992900607206382, 0.02993946446843778, 0.000591923342835867, -0.0003077052267709987, 0.0]
    R_image_camera:
    - [1.0, 0.0, 0.0]
    - [0.0, 1.0, 0.0]
    - [0.0, 0.0, 1.0]
    topic: /camera/image_raw
  sigma_intrinsics:
    fx: 0.08547
    fy: 0.3403
    cx: 0.1806
    cy: 0.2915
    distortion: [0.0001499, 0.0001461, 8.229e-05, 8.084e-05, 0.0]
  readout_s: 0.03108
  sigma_readout_s: 0.0002401
  range_offset_m: 0.01226
  sigma_range_offset_m: 0.001443
  ring_offsets_m: [0.0006307, -0.007167, -0.003414, -0.001934, 0.008699, 0.01669, 0.0006714, 0.0005668, 0.001276, 0.01522, -0.0003629, -0.002315, -0.007368, 0.0003473, -0.006934, -0.00347]
  sigma_ring_offsets_m: [0.001543, 0.001516, 0.001483, 0.001461, 0.001445, 0.001431, 0.001418, 0.001413, 0.001411, 0.001417, 0.001419, 0.001428, 0.001448, 0.001461, 0.001478, 0.0015]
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
