"""One thin rclpy node a file, with what they share in `support`. Only this package imports ROS."""
