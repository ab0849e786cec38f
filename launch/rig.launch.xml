<launch>
  <!-- Left as they are, all lidars, all cameras and the wheel odometry are found. -->
  <arg name="points" default="" description="The lidars' topics, with commas between, the main one first"/>
  <arg name="image" default="" description="The cameras' topics, with commas between"/>
  <arg name="intrinsics" default="" description="A file for each of those, in place of CameraInfo"/>
  <arg name="imu" default="" description="all, or the IMUs' topics with commas between. By default, none"/>
  <arg name="scan" default="" description="The same, for 2D lidars beside a 3D one"/>
  <arg name="odom" default="" description="The wheels' nav_msgs/Odometry topic, or /tf"/>
  <arg name="base_height" default="" description="Of the base's frame over the floor, in metres"/>
  <arg name="urdf" default="" description="A corrected copy of this URDF or xacro is written to OUT/robot.urdf"/>
  <arg name="use" default="given" description="The lens that robot.urdf is for">
    <choice value="given"/>
    <choice value="refined"/>
  </arg>
  <arg name="target_file" default="" description="A printed target's file: the cameras look for it, and not for boxes"/>
  <arg name="initial" default="" description="A rough calibration.yaml"/>
  <arg name="out" default="calibration" description="The folder for the result"/>
  <arg name="name" default="" description="The robot's name, for the result"/>
  <arg name="bag" default="" description="A bag to play, in place of live sensors"/>
  <arg name="profile" default="desktop" description="Settings for the computer">
    <choice value="desktop"/>
    <choice value="jetson"/>
  </arg>
  <arg name="config" default="$(find-pkg-share lidar_camera_calib)/config/$(var profile).yaml"
       description="A settings file, in place of the profile's"/>
  <arg name="web" default="true" description="Serve the live page"/>
  <arg name="web_host" default="127.0.0.1" description="Its address. 0.0.0.0 serves other devices too, with a token"/>
  <arg name="web_port" default="8642" description="Its port"/>
  <arg name="use_sim_time" default="false" description="Follow /clock"/>

  <!-- On Ctrl-C, what has come since the last solve is still solved and saved. -->
  <let name="sigterm_timeout" value="180"/>

  <node pkg="lidar_camera_calib" exec="rig" namespace="calib" output="screen">
    <param from="$(var config)"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
    <param name="points" value="$(var points)" type="str"/>
    <param name="image" value="$(var image)" type="str"/>
    <param name="intrinsics" value="$(var intrinsics)" type="str"/>
    <param name="imu" value="$(var imu)" type="str"/>
    <param name="scan" value="$(var scan)" type="str"/>
    <param name="odom" value="$(var odom)" type="str"/>
    <param name="base_height" value="$(var base_height)" type="str"/>
    <param name="urdf" value="$(var urdf)" type="str"/>
    <param name="use" value="$(var use)" type="str"/>
    <param name="target_file" value="$(var target_file)" type="str"/>
    <param name="initial" value="$(var initial)" type="str"/>
    <param name="bag" value="$(var bag)" type="str"/>
    <param name="robot_name" value="$(var name)" type="str"/>
    <param name="out" value="$(var out)" type="str"/>
  </node>
  <node pkg="lidar_camera_calib" exec="web" namespace="calib" output="screen" if="$(var web)">
    <param name="web_host" value="$(var web_host)" type="str"/>
    <param name="web_port" value="$(var web_port)" type="str"/>
  </node>
  <node pkg="lidar_camera_calib" exec="player" namespace="calib" output="screen"
        if="$(eval &quot;'$(var bag)' != ''&quot;)">
    <param name="bag" value="$(var bag)" type="str"/>
  </node>
</launch>
