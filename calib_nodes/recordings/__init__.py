"""Bags, KITTI drives and folders of pairs, each as one stream of frames."""
