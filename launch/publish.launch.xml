<launch>
  <arg name="calibration" description="A saved calibration.yaml"/>

  <node pkg="lidar_camera_calib" exec="publisher" namespace="calib" output="screen">
    <param name="calibration" value="$(var calibration)" type="str"/>
  </node>
</launch>
