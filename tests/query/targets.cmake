eloq_require(SQLITE sqlite3)
target_link_libraries(test_query_sqlite PRIVATE PkgConfig::SQLITE)
target_link_libraries(test_query_values PRIVATE eloq_query)

add_library(query_target STATIC EXCLUDE_FROM_ALL query/query_target.c)
target_link_libraries(query_target PUBLIC eloq_query)
target_link_libraries(test_query_parsers PRIVATE query_target)
target_link_libraries(fuzz_query PRIVATE query_target)

add_library(call_hook MODULE EXCLUDE_FROM_ALL query/call_hook.c)
set_target_properties(call_hook PROPERTIES COMPILE_OPTIONS "" LINK_OPTIONS "")
target_include_directories(call_hook PRIVATE ${CMAKE_BINARY_DIR}/include)
add_dependencies(test_query_updates call_hook)
add_dependencies(test_query_terminal call_hook)
