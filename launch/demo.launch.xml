<launch>
  <!-- It also takes every argument of calibrate.launch.xml. -->
  <arg name="out" default="calib_demo" description="The folder for the result"/>

  <include file="$(find-pkg-share lidar_camera_calib)/launch/calibrate.launch.xml">
    <arg name="out" value="$(var out)"/>
    <arg name="use_sim_time" value="true"/>
    <arg name="played" value="true"/>
  </include>
  <node pkg="lidar_camera_calib" exec="player" namespace="calib" output="screen"/>
</launch>
