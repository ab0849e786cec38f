<launch>
  <!-- Left as they are, the three topics are found, if there is one lidar and one camera. -->
  <arg name="points" default="points" description="The lidar's PointCloud2 or LaserScan topic"/>
  <arg name="image" default="image" description="The camera's raw or compressed image topic"/>
  <arg name="camera_info" default="camera_info" description="Its CameraInfo topic"/>
  <arg name="intrinsics" default="" description="A file, in place of CameraInfo"/>
  <arg name="initial" default="" description="A rough calibration.yaml"/>
  <arg name="out" default="calibration" description="The folder for the result"/>
  <arg name="name" default="" description="The robot's name, for the result"/>
  <arg name="target" default="trihedron" description="What to calibrate on">
    <choice value="trihedron"/>
    <choice value="checkerboard"/>
    <choice value="board"/>
    <choice value="none"/>
  </arg>
  <arg name="target_file" default="" description="A printed target's file, in place of target and its sizes"/>
  <arg name="squares" default="" description="A checkerboard's inner corners, as 7x5"/>
  <arg name="square_size" default="" description="Its square, in metres"/>
  <arg name="board_size" default="" description="A plain board's size in metres, as 0.9x1.2"/>
  <arg name="profile" default="desktop" description="Settings for the computer">
    <choice value="desktop"/>
    <choice value="jetson"/>
  </arg>
  <arg name="config" default="$(find-pkg-share lidar_camera_calib)/config/$(var profile).yaml"
       description="A settings file, in place of the profile's"/>
  <arg name="side" default="both" description="robot: the nodes on clouds and images; laptop: the rest">
    <choice value="both"/>
    <choice value="robot"/>
    <choice value="laptop"/>
  </arg>
  <arg name="lidar_odometry" default="lidar/odometry" description="Another nav_msgs/Odometry topic replaces our node"/>
  <arg name="camera_odometry" default="camera/odometry" description="The same, for the camera"/>
  <arg name="rviz" default="false" description="Open RViz"/>
  <arg name="click_window" default="false" description="Open a window for clicking corners"/>
  <arg name="web" default="true" description="Serve the live page"/>
  <arg name="web_host" default="127.0.0.1" description="Its address. 0.0.0.0 serves other devices too, with a token"/>
  <arg name="web_port" default="8642" description="Its port"/>
  <arg name="use_sim_time" default="false" description="Follow /clock"/>

  <!-- The nodes know every printed target as a checkerboard. -->
  <let name="target" value="checkerboard" if="$(eval &quot;'$(var target_file)' != ''&quot;)"/>

  <!-- Between two computers, Fast DDS gets config/split.xml, unless the user has set a profile. -->
  <let name="own_profile" value="$(env FASTRTPS_DEFAULT_PROFILES_FILE none)"/>
  <let name="own_profile" value="$(env FASTDDS_DEFAULT_PROFILES_FILE $(var own_profile))"/>
  <let name="sets_profile" value="$(eval &quot;'$(var own_profile)' == 'none'&quot;)"/>
  <let name="sets_profile" value="false" if="$(eval &quot;'$(var side)' == 'both'&quot;)"/>
  <let name="distro" value="$(env ROS_DISTRO rolling)"/>
  <let name="fast_dds" value="FASTDDS"/>
  <let name="fast_dds" value="FASTRTPS" if="$(eval &quot;'$(var distro)' in 'humble iron jazzy'&quot;)"/>

  <group if="$(eval &quot;'$(var side)' != 'laptop'&quot;)">
    <set_env name="$(var fast_dds)_DEFAULT_PROFILES_FILE" if="$(var sets_profile)"
             value="$(find-pkg-share lidar_camera_calib)/config/split.xml"/>
    <node pkg="lidar_camera_calib" exec="lidar_odometry" namespace="calib" output="screen"
          if="$(eval &quot;'$(var lidar_odometry)' == 'lidar/odometry'&quot;)">
      <param from="$(var config)"/>
      <param name="use_sim_time" value="$(var use_sim_time)"/>
      <remap from="points" to="$(var points)"/>
    </node>
    <node pkg="lidar_camera_calib" exec="camera_odometry" namespace="calib" output="screen"
          if="$(eval &quot;'$(var camera_odometry)' == 'camera/odometry'&quot;)">
      <param from="$(var config)"/>
      <param name="use_sim_time" value="$(var use_sim_time)"/>
      <param name="intrinsics" value="$(var intrinsics)" type="str"/>
      <remap from="image" to="$(var image)"/>
      <remap from="camera_info" to="$(var camera_info)"/>
    </node>
    <node pkg="lidar_camera_calib" exec="trihedron" namespace="calib" output="screen"
          if="$(eval &quot;'$(var target)' == 'trihedron'&quot;)">
      <param from="$(var config)"/>
      <param name="use_sim_time" value="$(var use_sim_time)"/>
      <param name="initial" value="$(var initial)" type="str"/>
      <param name="intrinsics" value="$(var intrinsics)" type="str"/>
      <remap from="image" to="$(var image)"/>
      <remap from="camera_info" to="$(var camera_info)"/>
      <remap from="points" to="$(var points)"/>
    </node>
    <node pkg="lidar_camera_calib" exec="board" namespace="calib" output="screen"
          if="$(eval &quot;'board' in '$(var target)'&quot;)">
      <param from="$(var config)"/>
      <param name="use_sim_time" value="$(var use_sim_time)"/>
      <param name="initial" value="$(var initial)" type="str"/>
      <param name="target" value="$(var target)" type="str"/>
      <param name="target_file" value="$(var target_file)" type="str"/>
      <param name="squares" value="$(var squares)" type="str"/>
      <param name="square_size" value="$(var square_size)" type="str"/>
      <param name="board_size" value="$(var board_size)" type="str"/>
      <param name="intrinsics" value="$(var intrinsics)" type="str"/>
      <remap from="image" to="$(var image)"/>
      <remap from="camera_info" to="$(var camera_info)"/>
      <remap from="points" to="$(var points)"/>
    </node>
    <node pkg="lidar_camera_calib" exec="natural_scene" namespace="calib" output="screen"
          if="$(eval &quot;'board' not in '$(var target)'&quot;)">
      <param from="$(var config)"/>
      <param name="use_sim_time" value="$(var use_sim_time)"/>
      <param name="initial" value="$(var initial)" type="str"/>
      <param name="intrinsics" value="$(var intrinsics)" type="str"/>
      <remap from="image" to="$(var image)"/>
      <remap from="camera_info" to="$(var camera_info)"/>
      <remap from="points" to="$(var points)"/>
      <remap from="lidar/odometry" to="$(var lidar_odometry)"/>
    </node>
    <node pkg="lidar_camera_calib" exec="overlay" namespace="calib" output="screen">
      <param from="$(var config)"/>
      <param name="use_sim_time" value="$(var use_sim_time)"/>
      <param name="intrinsics" value="$(var intrinsics)" type="str"/>
      <remap from="image" to="$(var image)"/>
      <remap from="camera_info" to="$(var camera_info)"/>
      <remap from="points" to="$(var points)"/>
    </node>
  </group>

  <group if="$(eval &quot;'$(var side)' != 'robot'&quot;)">
    <set_env name="$(var fast_dds)_DEFAULT_PROFILES_FILE" if="$(var sets_profile)"
             value="$(find-pkg-share lidar_camera_calib)/config/split.xml"/>
    <node pkg="lidar_camera_calib" exec="motion_calibration" namespace="calib" output="screen">
      <param from="$(var config)"/>
      <param name="use_sim_time" value="$(var use_sim_time)"/>
      <param name="initial" value="$(var initial)" type="str"/>
      <remap from="lidar/odometry" to="$(var lidar_odometry)"/>
      <remap from="camera/odometry" to="$(var camera_odometry)"/>
    </node>
    <node pkg="lidar_camera_calib" exec="solver" namespace="calib" output="screen">
      <param from="$(var config)"/>
      <param name="use_sim_time" value="$(var use_sim_time)"/>
      <param name="initial" value="$(var initial)" type="str"/>
      <param name="target" value="$(var target)" type="str"/>
      <param name="robot_name" value="$(var name)" type="str"/>
      <param name="out" value="$(var out)" type="str"/>
      <!-- Set by the launch files that also start `player`. -->
      <param name="played" value="$(var played false)" type="str"/>
    </node>
    <node pkg="lidar_camera_calib" exec="web" namespace="calib" output="screen" if="$(var web)">
      <param name="web_host" value="$(var web_host)" type="str"/>
      <param name="web_port" value="$(var web_port)" type="str"/>
    </node>
    <node pkg="lidar_camera_calib" exec="click_window" namespace="calib" output="screen"
          if="$(var click_window)"/>
  </group>

  <node pkg="rviz2" exec="rviz2" if="$(var rviz)"
        args="-d $(find-pkg-share lidar_camera_calib)/rviz/calibrate.rviz">
    <param name="use_sim_time" value="$(var use_sim_time)"/>
  </node>
</launch>
