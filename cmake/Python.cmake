# Sets PYTHON_EXECUTABLE to a Python that has GNU Radio, which need not be the first on PATH.

if(Python3_EXECUTABLE)
    set(candidates "${Python3_EXECUTABLE}")
elseif(PYTHON_EXECUTABLE)
    set(candidates "${PYTHON_EXECUTABLE}")
else()
    file(TO_CMAKE_PATH "$ENV{PATH}:/usr/bin" candidates)
    list(TRANSFORM candidates APPEND /python3)
endif()

foreach(candidate IN LISTS candidates)
    execute_process(
        COMMAND "${candidate}" -c "import sys
from gnuradio import gr
assert sys.version_info >= (3, 10) and int(gr.api_version()) >= 10
print(sys.executable)"
        RESULT_VARIABLE failed OUTPUT_VARIABLE found OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
    if(NOT failed)
        break()
    endif()
endforeach()
if(failed)
    message(FATAL_ERROR "No Python 3.10 or later with GNU Radio 3.10 was found. Install GNU Radio "
                        "(sudo apt install gnuradio), or give -DPYTHON_EXECUTABLE=/path/to/python3.")
endif()
set(PYTHON_EXECUTABLE "${found}" CACHE FILEPATH "The Python that has GNU Radio" FORCE)
message(STATUS "Python with GNU Radio: ${PYTHON_EXECUTABLE}")

function(python_fact variable)
    # -s: what is in one user's ~/.local is no use to an install for all.
    execute_process(
        COMMAND "${PYTHON_EXECUTABLE}" -s "${PROJECT_SOURCE_DIR}/cmake/python_facts.py" ${ARGN}
        RESULT_VARIABLE failed OUTPUT_VARIABLE lines OUTPUT_STRIP_TRAILING_WHITESPACE)
    if(failed)
        message(FATAL_ERROR "cmake/python_facts.py ${ARGN} failed")
    endif()
    string(REPLACE "\n" ";" lines "${lines}")
    set(${variable} "${lines}" PARENT_SCOPE)
endfunction()
