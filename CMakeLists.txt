cmake_minimum_required(VERSION 3.16)
project(lidar_camera_calib)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(sensor_msgs REQUIRED)

file(GLOB interfaces RELATIVE ${PROJECT_SOURCE_DIR} CONFIGURE_DEPENDS msg/*.msg srv/*.srv)
rosidl_generate_interfaces(${PROJECT_NAME} ${interfaces}
  DEPENDENCIES builtin_interfaces geometry_msgs sensor_msgs)

ament_python_install_package(calib_nodes)

# Each executable is the module of that name in calib_nodes/nodes.
foreach(node
    board camera_odometry click_window lidar_odometry monitor motion_calibration
    natural_scene overlay player publisher rig solver trihedron web)
  configure_file(resource/node.in scripts/${node} @ONLY)
  install(PROGRAMS ${PROJECT_BINARY_DIR}/scripts/${node} DESTINATION lib/${PROJECT_NAME})
endforeach()
install(PROGRAMS resource/calib DESTINATION bin)

install(DIRECTORY config launch rviz DESTINATION share/${PROJECT_NAME})

ament_export_dependencies(rosidl_default_runtime)
ament_package()
