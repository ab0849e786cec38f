# For a computer two or three times slower, which also runs the robot.
/**:
  ros__parameters:
    odometry:
      scan_points: 1200
      features: 120
    natural:
      features: 250
      image_width_px: 640
      scan_returns: 800
      max_drive_s: 48.0
    live:
      motion_period_s: 4.0
      save_period_s: 60.0
      searches_per_stop: 1
      overlay_hz: 1.0
