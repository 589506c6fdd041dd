# Distributions lack some of the Python packages, or have them too old. The build fetches those into a
# virtual environment that sees the system's, so that it ends up holding only what is missing.

set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS pyproject.toml python/rodd/version.py)
python_fact(missing missing)
python_fact(numpy numpy)
list(JOIN missing " " missing_text)

if(missing AND NOT RODD_FETCH_DEPENDENCIES)
    message(WARNING "gr-rodd will not run until ${PYTHON_EXECUTABLE} has: ${missing_text}")
elseif(missing)
    message(STATUS "The build will fetch with pip, to be installed beside gr-rodd: ${missing_text}")
    set(staging "${PROJECT_BINARY_DIR}/dependencies")
    set(pip "${staging}/bin/python" -s -m pip --quiet --disable-pip-version-check)
    add_custom_command(
        OUTPUT dependencies.stamp
        COMMAND "${PYTHON_EXECUTABLE}" -m venv --clear --system-site-packages "${staging}"
        COMMAND ${pip} install --no-compile --no-warn-conflicts ${missing} "${numpy}"
        COMMAND "${CMAKE_COMMAND}" -E touch dependencies.stamp
        DEPENDS pyproject.toml
        COMMENT "Fetching ${missing_text}"
        VERBATIM)
    add_custom_target(dependencies ALL DEPENDS dependencies.stamp)

    python_fact(staged directory "${staging}")
    install(DIRECTORY "${staging}/${staged}/" DESTINATION "${GR_PYTHON_DIR}" USE_SOURCE_PERMISSIONS
            PATTERN __pycache__ EXCLUDE
            # What venv put there for its own use.
            REGEX "/site-packages/(pip|setuptools|pkg_resources|_distutils_hack|distutils)(-[^/]*)?$" EXCLUDE)
endif()
