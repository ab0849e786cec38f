# T_target_source maps points from the source frame into the target frame, in metres.
# t_source = t_target + time_offset_s. Axes listed under `undetermined` were not measured.
# For a launch file or a URDF, don't convert by hand: calib export calibration.yaml --to tf
format: 1
verdict: good
reasons:
- 'lidar: base_link is taken to lie on the floor, as TF has no base_footprint under it: if it lies higher, give --base-height.'
transforms:
- target: base_link
  source: lidar
  T_target_source:
  - [0.998869301684, 0.024973989944, -0.040452663432, 0.000294895704]
  - [-0.025191702873, 0.999670722443, -0.004881065184, -0.000213124139]
  - [0.040317443605, 0.00589461765, 0.999169533775, 0.605134295056]
  - [0.0, 0.0, 0.0, 1.0]
  time_offset_s: -0.000246119616
  sigma_deg: [0.005823, 0.005825, 0.05472]
  sigma_m: [0.005128, 0.00515, 0.001048]
  sigma_time_s: 0.0006773
  undetermined: []
  stages:
    wheels:
    - [0.998906742095, 0.024980994235, -0.039512915913, 0.000287705058]
    - [-0.025207753252, 0.999668443024, -0.005251018793, -0.000242014471]
    - [0.039368639459, 0.00624130991, 0.999205262335, 0.0]
    - [0.0, 0.0, 0.0, 1.0]
    floor:
    - [0.998869851409, 0.024975224582, -0.040438324693, 0.000287705058]
    - [-0.025192257394, 0.999670780558, -0.004866278426, -0.000242014471]
    - [0.040303475213, 0.005879511493, 0.99917018632, 0.603570205096]
    - [0.0, 0.0, 0.0, 1.0]
  measured_against: base_link
- target: base_link
  source: lidar_rear
  T_target_source:
  - [-0.970865422212, -0.024871706737, -0.238331135519, -0.339893817659]
  - [0.025567649149, -0.999673079546, 0.000171312831, 0.05931465164]
  - [-0.238257481038, -0.00592724515, 0.971183937519, 0.392653755012]
  - [0.0, 0.0, 0.0, 1.0]
  time_offset_s: -0.012054569601
  sigma_deg: [0.0096, 0.01113, 0.056]
  sigma_m: [0.005153, 0.005177, 0.001287]
  sigma_time_s: 0.0007369
  undetermined: []
  stages:
    motion:
    - [-0.970710273972, -0.02521437882, -0.238926346615, -0.341047625011]
    - [0.025946325868, -0.999663334076, 8.1719351e-05, 0.058112194865]
    - [-0.238847968758, -0.006119935034, 0.97103768939, 0.60489365037]
    - [0.0, 0.0, 0.0, 1.0]
    surfaces:
    - [-0.970857881955, -0.024910941276, -0.238357752234, -0.339762141919]
    - [0.025615622757, -0.999671856138, 0.000141122529, 0.059274214744]
    - [-0.238283052095, -0.005968672343, 0.971177410175, 0.392176947018]
    - [0.0, 0.0, 0.0, 1.0]
  measured_against: lidar
- target: base_link
  source: left
  T_target_source:
  - [0.999739212495, -0.021416751091, 0.007926523324, -0.039333734003]
  - [-0.008362778472, -0.020357623374, 0.99975778622, 0.144653677721]
  - [-0.021250198482, -0.99956334964, -0.020531417905, 0.490690408641]
  - [0.0, 0.0, 0.0, 1.0]
  time_offset_s: -0.022345899712
  sigma_deg: [0.1782, 0.02931, 0.2753]
  sigma_m: [0.00598, 0.01141, 0.002522]
  sigma_time_s: 0.000849
  undetermined: []
  stages:
    motion:
    - [0.99963888259, -0.024883896355, -0.010143772313, -0.078478906969]
    - [0.009637997382, -0.020361807206, 0.999746220705, 0.162154418329]
    - [-0.025084126874, -0.99948296059, -0.020114623275, 0.392639107862]
    - [0.0, 0.0, 0.0, 1.0]
    natural:
    - [0.999687188578, -0.021567051105, 0.01266441076, -0.038791814405]
    - [-0.013039769299, -0.0173534853, 0.999764382725, 0.151550343514]
    - [-0.021342197869, -0.999616786001, -0.017629286302, 0.490187161801]
    - [0.0, 0.0, 0.0, 1.0]
    trihedron:
    - [0.999648685384, -0.022715993905, 0.013656113329, -0.057063210374]
    - [-0.014136751102, -0.021134290666, 0.99967669475, 0.131594699724]
    - [-0.022420037436, -0.999518546791, -0.021447996233, 0.488192960516]
    - [0.0, 0.0, 0.0, 1.0]
  measured_against: lidar_rear
  sigma_px: 1.347
  intrinsics:
    width: 640
    height: 480
    model: plumb_bob
    K:
    - [417.660119936854, 0.0, 319.487852453349]
    - [0.0, 417.660119936854, 239.202813373735]
    - [0.0, 0.0, 1.0]
    distortion: [-0.10290705768761782, 0.03, 0.0004, -0.0003, 0.0]
    R_image_camera:
    - [1.0, 0.0, 0.0]
    - [0.0, 1.0, 0.0]
    - [0.0, 0.0, 1.0]
    topic: /left/image_raw
wheels:
  scale_error: 0.01422
  sigma_scale_error: 0.0007838
  veer_deg_per_m: 0.001273
  sigma_veer_deg_per_m: 0.01728
  track_error: -0.01963
  sigma_track_error: 0.001124
tf_tree: []
version: '0.2.0'
inputs:
  command: rig
  input: robot
  base_height: 0.0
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
