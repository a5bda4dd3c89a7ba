cmake_minimum_required(VERSION 3.18)
project(Eloquorum VERSION 0.2.0 LANGUAGES C)

set(CMAKE_C_STANDARD 11)
set(CMAKE_C_EXTENSIONS OFF)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
if(NOT CMAKE_BUILD_TYPE)
    set(CMAKE_BUILD_TYPE RelWithDebInfo CACHE STRING "" FORCE)
endif()

option(ELOQ_TESTS "Build the tests and benchmarks" OFF)
option(ELOQ_FDW "Build eloq_fdw, the extension for PostgreSQL" OFF)
option(ELOQ_WERROR "Make warnings errors" OFF)
set(ELOQ_SANITIZE "" CACHE STRING "For -fsanitize=, such as address,undefined or thread")

# The build tree looks like an installation, so that scripts find their tools in either.
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${CMAKE_BINARY_DIR}/bin)
set(CMAKE_LIBRARY_OUTPUT_DIRECTORY ${CMAKE_BINARY_DIR}/lib)
set(CMAKE_INSTALL_RPATH "$ORIGIN/../lib")

add_compile_definitions(_GNU_SOURCE _FILE_OFFSET_BITS=64 ELOQUORUM_VERSION="${PROJECT_VERSION}")
add_compile_options(-ffile-prefix-map=${CMAKE_SOURCE_DIR}/=)
if(ELOQ_SANITIZE)
    add_compile_options(-fsanitize=${ELOQ_SANITIZE} -fno-sanitize-recover=all -fno-omit-frame-pointer)
    add_link_options(-fsanitize=${ELOQ_SANITIZE})
endif()

include(cmake/dependencies.cmake)
include(cmake/targets.cmake)

foreach(folder common storage forwardlog raft node client ctl deploy examples)
    add_subdirectory(${folder})
endforeach()

include(cmake/package.cmake)

if(ELOQ_TESTS)
    enable_testing()
    add_subdirectory(tests)
endif()
