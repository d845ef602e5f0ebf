# ament_python cannot generate messages, so this one ament_cmake package holds both.
cmake_minimum_required(VERSION 3.16)
project(savor_ros)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(std_msgs REQUIRED)

file(GLOB messages RELATIVE "${PROJECT_SOURCE_DIR}" CONFIGURE_DEPENDS msg/*.msg)
rosidl_generate_interfaces(${PROJECT_NAME} ${messages}
  DEPENDENCIES builtin_interfaces geometry_msgs std_msgs)

# The messages have made the Python package, and the source joins them there.
install(DIRECTORY savor_ros/ DESTINATION "${PYTHON_INSTALL_DIR}/${PROJECT_NAME}"
  PATTERN "__pycache__" EXCLUDE PATTERN "*.pyc" EXCLUDE)
install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME} PATTERN "__pycache__" EXCLUDE)

# The script calls the module's `main` with these Python arguments.
function(install_command name module arguments destination)
  set(script "${PROJECT_BINARY_DIR}/commands/${name}")
  configure_file(resource/command.in "${script}" @ONLY)
  install(PROGRAMS "${script}" DESTINATION ${destination})
endfunction()

install_command(savor savor_ros.cli.main "" bin)
foreach(node camera_preprocessor mbes_denoiser sonar_visual_odometry cloud_accumulator
    navigation sonar_structure pipe_tracker pipe_follower autopilot bag_player)
  set(arguments "")
  if(node STREQUAL "bag_player")  # it reads a bag, which is the shore's work
    set(arguments "package='savor_ros.ashore.replay'")
  endif()
  install_command(${node} savor_ros.onboard.ros.launching.process "${arguments}"
    lib/${PROJECT_NAME})
endforeach()

ament_export_dependencies(rosidl_default_runtime)
ament_package()
