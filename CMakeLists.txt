cmake_minimum_required(VERSION 3.16)
project(crisp_ik)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
set(message_packages action_msgs geometry_msgs nav_msgs sensor_msgs trajectory_msgs)
foreach(package IN LISTS message_packages)
  find_package(${package} REQUIRED)
endforeach()
find_package(service_msgs QUIET)  # Humble has none.

# The ROS wheels on PyPI name include folders of the machine that built them, which CMake rejects.
foreach(package IN LISTS message_packages ITEMS
    builtin_interfaces service_msgs std_msgs unique_identifier_msgs)
  set(target ${package}::${package}__rosidl_generator_py)
  if(TARGET ${target})
    get_target_property(folders ${target} INTERFACE_INCLUDE_DIRECTORIES)
    set(existing "")
    foreach(folder IN LISTS folders)
      if(EXISTS "${folder}")
        list(APPEND existing "${folder}")
      endif()
    endforeach()
    set_target_properties(${target} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "${existing}")
  endif()
endforeach()

rosidl_generate_interfaces(${PROJECT_NAME}
  action/FollowPath.action
  msg/IKOptions.msg
  srv/LoadModel.srv
  srv/SetPayload.srv
  srv/SolveIK.srv
  srv/SolveIKBatch.srv
  DEPENDENCIES ${message_packages}
)

# rosidl installs the Python package, with an empty __init__.py. These rules come later, and win.
set(package_folder "${PYTHON_INSTALL_DIR}/${PROJECT_NAME}")
install(DIRECTORY crisp_ik/ DESTINATION "${package_folder}" PATTERN "__pycache__" EXCLUDE)
install(DIRECTORY models resource DESTINATION "${package_folder}/share")
install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME})
install(PROGRAMS scripts/crisp-ik scripts/handle_node scripts/ik_node scripts/relay_node
  scripts/sim_node
  DESTINATION lib/${PROJECT_NAME})
install(PROGRAMS scripts/crisp-ik DESTINATION bin)

if(BUILD_TESTING)
  find_package(ament_cmake_test REQUIRED)
  set(results "${AMENT_TEST_RESULTS_DIR}/${PROJECT_NAME}/pytest.xunit.xml")
  ament_add_test(pytest
    COMMAND "${Python3_EXECUTABLE}" -m pytest "${CMAKE_CURRENT_SOURCE_DIR}/test"
      -p no:cacheprovider "--junit-xml=${results}"
    RESULT_FILE "${results}"
    TIMEOUT 1800
  )
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()
