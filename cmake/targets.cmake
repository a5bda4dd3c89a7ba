# All that a test may run or load: the programs and the libraries.
add_custom_target(eloq_products)

# The warnings that all product code is held to.
function(eloq_check_types target)
    target_compile_options(${target} PRIVATE -Wall -Wextra -Wconversion -Wshadow -Wvla
        -Wstrict-prototypes -Wmissing-prototypes $<$<C_COMPILER_ID:GNU>:-Wno-format-truncation>
        $<$<BOOL:${ELOQ_WERROR}>:-Werror>)
endfunction()

function(eloq_add_library target)
    cmake_parse_arguments(ARG "" "" "SOURCES;USES" ${ARGN})
    add_library(${target} STATIC ${ARG_SOURCES})
    target_link_libraries(${target} PUBLIC ${ARG_USES})
    # Nothing replaces these functions at run time, so position-independent code may inline them.
    target_compile_options(${target} PRIVATE -fno-semantic-interposition)
    eloq_check_types(${target})
endfunction()

function(eloq_add_program target)
    cmake_parse_arguments(ARG "" "" "SOURCES;USES" ${ARGN})
    add_executable(${target} ${ARG_SOURCES})
    target_link_libraries(${target} PRIVATE ${ARG_USES})
    eloq_check_types(${target})
    set_target_properties(${target} PROPERTIES BUILD_WITH_INSTALL_RPATH ON)
    install(TARGETS ${target} DESTINATION bin)
    add_dependencies(eloq_products ${target})
    set_property(GLOBAL APPEND PROPERTY ELOQ_COMMANDS ${target})
endfunction()

# A second name for a program, in the build tree and when installed.
function(eloq_add_alias target alias)
    file(MAKE_DIRECTORY ${CMAKE_RUNTIME_OUTPUT_DIRECTORY})
    file(CREATE_LINK ${target} ${CMAKE_RUNTIME_OUTPUT_DIRECTORY}/${alias} SYMBOLIC)
    install(FILES ${CMAKE_RUNTIME_OUTPUT_DIRECTORY}/${alias} DESTINATION bin)
    set_property(GLOBAL APPEND PROPERTY ELOQ_COMMANDS ${alias})
endfunction()
