# The simulator compiles libeloq's library.c itself, and takes the rest of the library as it is.
file(GLOB simulator CONFIGURE_DEPENDS ${CMAKE_CURRENT_LIST_DIR}/*.c)
list(FILTER simulator EXCLUDE REGEX "/test_[a-z_]*\\.c$")
add_library(eloq_simulator OBJECT EXCLUDE_FROM_ALL ${simulator})
target_link_libraries(eloq_simulator PUBLIC eloq_test_support)
target_link_libraries(eloq_simulator INTERFACE
    "$<FILTER:$<TARGET_OBJECTS:eloq_api>,EXCLUDE,/library\\.c\\.o$>")
add_dependencies(eloq_simulator eloq_api)

# See substitute.h.
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${simulator})
foreach(source ${simulator})
    file(STRINGS ${source} substitutes REGEX "^SUBSTITUTE")
    foreach(line ${substitutes})
        string(REGEX REPLACE "^[^,]*, ([a-z0-9_]+).*" "\\1" symbol "${line}")
        target_link_options(eloq_simulator INTERFACE "LINKER:--wrap=${symbol}")
    endforeach()
endforeach()

target_link_libraries(test_simulation PRIVATE eloq_simulator)
target_link_libraries(test_scripts PRIVATE eloq_simulator)
target_link_libraries(test_stuck PRIVATE eloq_simulator)
target_link_libraries(test_outages PRIVATE eloq_simulator)
target_link_libraries(test_elections PRIVATE eloq_simulator)
target_link_libraries(test_reform PRIVATE eloq_simulator)
target_link_libraries(test_set_leases PRIVATE eloq_simulator)
