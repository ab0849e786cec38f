<launch>
  <arg name="calibration" default="" description="A saved calibration.yaml. With none, the robot's own TF is judged"/>
  <arg name="correct" default="false" description="Measure a camera that has moved, and publish and save the correction"/>
  <arg name="out" default="" description="The folder for a correction. By default, corrected/ beside the calibration"/>
  <!-- Left as they are, the three topics are found, if there is one lidar and one camera. -->
  <arg name="points" default="points" description="The lidar's PointCloud2 topic"/>
  <arg name="image" default="image" description="The camera's raw or compressed image topic"/>
  <arg name="camera_info" default="camera_info" description="Its CameraInfo topic"/>
  <arg name="intrinsics" default="" description="A file, in place of CameraInfo"/>
  <arg name="profile" default="desktop" description="desktop or jetson"/>
  <arg name="config" default="$(find-pkg-share lidar_camera_calib)/config/$(var profile).yaml"
       description="A settings file, in place of the profile's"/>
  <arg name="rviz" default="true" description="Open RViz"/>
  <arg name="web" default="true" description="Serve the live page"/>
  <arg name="web_host" default="127.0.0.1" description="Its address. 0.0.0.0 serves other devices too, with a token"/>
  <arg name="web_port" default="8642" description="Its port"/>
  <arg name="use_sim_time" default="false" description="Follow /clock"/>

  <node pkg="lidar_camera_calib" exec="publisher" namespace="calib" output="screen">
    <param name="calibration" value="$(var calibration)" type="str"/>
    <param name="else_tf" value="true" type="str"/>
    <param name="correct" value="$(var correct)" type="str"/>
  </node>
  <node pkg="lidar_camera_calib" exec="overlay" namespace="calib" output="screen">
    <param from="$(var config)"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
    <param name="intrinsics" value="$(var intrinsics)" type="str"/>
    <remap from="image" to="$(var image)"/>
    <remap from="camera_info" to="$(var camera_info)"/>
    <remap from="points" to="$(var points)"/>
  </node>
  <node pkg="lidar_camera_calib" exec="monitor" namespace="calib" output="screen">
    <param from="$(var config)"/>
    <param name="correct" value="$(var correct)" type="str"/>
    <param name="calibration" value="$(var calibration)" type="str"/>
    <param name="out" value="$(var out)" type="str"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
    <param name="intrinsics" value="$(var intrinsics)" type="str"/>
    <remap from="image" to="$(var image)"/>
    <remap from="camera_info" to="$(var camera_info)"/>
    <remap from="points" to="$(var points)"/>
  </node>
  <node pkg="lidar_camera_calib" exec="web" namespace="calib" output="screen" if="$(var web)">
    <param name="web_host" value="$(var web_host)" type="str"/>
    <param name="web_port" value="$(var web_port)" type="str"/>
  </node>
  <node pkg="rviz2" exec="rviz2" if="$(var rviz)"
        args="-d $(find-pkg-share lidar_camera_calib)/rviz/calibrate.rviz">
    <param name="use_sim_time" value="$(var use_sim_time)"/>
  </node>
</launch>
