# The usual GNU Radio install; see docs/install.md. Nothing is compiled, so GNU Radio's headers are not needed.
cmake_minimum_required(VERSION 3.16)
file(STRINGS python/rodd/version.py version_line REGEX "^__version__")
string(REGEX MATCH "[0-9]+\\.[0-9]+\\.[0-9]+" version "${version_line}")
project(gr-rodd VERSION ${version} LANGUAGES NONE)

option(RODD_FETCH_DEPENDENCIES "Fetch missing Python packages with pip, and install them too" ON)
set(GR_PYTHON_DIR "" CACHE STRING "Where Python packages go, under the prefix; empty to ask Python")
set(GRC_BLOCKS_DIR share/gnuradio/grc/blocks CACHE STRING "Where block files go, under the prefix")

include(cmake/Python.cmake)
if(NOT GR_PYTHON_DIR)
    python_fact(GR_PYTHON_DIR directory "${CMAKE_INSTALL_PREFIX}")
endif()
get_filename_component(python_dir "${GR_PYTHON_DIR}" ABSOLUTE BASE_DIR "${CMAKE_INSTALL_PREFIX}")
file(RELATIVE_PATH python_dir_from_bin "${CMAKE_INSTALL_PREFIX}/bin" "${python_dir}")
message(STATUS "Python packages go to ${python_dir}")
include(cmake/Dependencies.cmake)

install(DIRECTORY python/rodd apps/rodd_cli gr-rodd/gnuradio DESTINATION "${GR_PYTHON_DIR}"
        PATTERN __pycache__ EXCLUDE)
install(DIRECTORY gr-rodd/blocks/ DESTINATION "${GRC_BLOCKS_DIR}" FILES_MATCHING PATTERN "*.yml")
# `rodd grc` looks inside the package, as it does after pip.
install(DIRECTORY gr-rodd/blocks DESTINATION "${GR_PYTHON_DIR}/gnuradio/rodd" FILES_MATCHING PATTERN "*.yml")
install(DIRECTORY grc/ DESTINATION "${GR_PYTHON_DIR}/gnuradio/rodd/flowgraphs"
        FILES_MATCHING PATTERN "*.grc" PATTERN __pycache__ EXCLUDE)

file(WRITE "${PROJECT_BINARY_DIR}/METADATA" "Metadata-Version: 2.1\nName: gr-rodd\nVersion: ${version}\n")
install(FILES "${PROJECT_BINARY_DIR}/METADATA" DESTINATION "${GR_PYTHON_DIR}/gr_rodd.dist-info")
configure_file(cmake/rodd.in rodd @ONLY)
install(PROGRAMS "${PROJECT_BINARY_DIR}/rodd" DESTINATION bin)

configure_file(cmake/forget_kernels.cmake.in forget_kernels.cmake @ONLY)
install(SCRIPT "${PROJECT_BINARY_DIR}/forget_kernels.cmake")

configure_file(cmake/uninstall.cmake.in uninstall.cmake @ONLY)
add_custom_target(uninstall COMMAND "${CMAKE_COMMAND}" -P "${PROJECT_BINARY_DIR}/uninstall.cmake" VERBATIM)
