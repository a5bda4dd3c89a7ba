add_executable(print_content ${CMAKE_CURRENT_LIST_DIR}/print_content.c)
target_link_libraries(print_content PRIVATE eloq)
set_target_properties(print_content PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})
add_dependencies(test_releases print_content)

# The scripts build these against each release. Here they only get the warnings and the lint.
add_library(eloq_release_programs OBJECT ${CMAKE_CURRENT_LIST_DIR}/clerk.c
    ${CMAKE_CURRENT_LIST_DIR}/counter.c ${CMAKE_CURRENT_LIST_DIR}/poster.c)
target_link_libraries(eloq_release_programs PRIVATE eloq)
