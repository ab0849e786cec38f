<launch>
  <!-- It also takes every argument of calibrate.launch.xml. -->
  <arg name="bag" description="A ROS 2 or ROS 1 bag"/>
  <arg name="loop" default="false" description="Play it again and again"/>

  <include file="$(find-pkg-share lidar_camera_calib)/launch/calibrate.launch.xml">
    <arg name="use_sim_time" value="true"/>
    <arg name="played" value="true"/>
  </include>
  <node pkg="lidar_camera_calib" exec="player" namespace="calib" output="screen">
    <param name="bag" value="$(var bag)" type="str"/>
    <param name="loop" value="$(var loop)" type="str"/>
  </node>
</launch>
