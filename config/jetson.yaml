# For a computer two or three times slower, which also runs the robot.
/**:
  ros__parameters:
    odometry:
      scan_points: 1200
      features: 120
    natural:
      pause_s: 0.5
      features: 300
      image_width_px: 640
      max_clips: 40
    live:
      motion_period_s: 4.0
      save_period_s: 60.0
      overlay_hz: 1.0
