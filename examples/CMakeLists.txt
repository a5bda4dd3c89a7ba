add_executable(orders orders.c)
target_link_libraries(orders PRIVATE eloq)
eloq_check_types(orders)
set_target_properties(orders PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${CMAKE_BINARY_DIR}/examples)

install(FILES mirror-to-sqlite.py orders.c shop.schema shop.exp order-entry.cob depot.schema
    DESTINATION share/eloquorum/examples)
