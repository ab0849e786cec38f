"""The pages for a browser, and their server. They import no ROS."""
