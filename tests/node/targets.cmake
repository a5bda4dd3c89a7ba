add_library(eloq_scripted_replicas STATIC ${CMAKE_CURRENT_LIST_DIR}/scripted_replicas.c ${CMAKE_CURRENT_LIST_DIR}/caller.c
    ${CMAKE_CURRENT_LIST_DIR}/shop.c)
target_link_libraries(eloq_scripted_replicas PUBLIC eloq_test_support)
foreach(name test_grants test_replays test_replay_orders test_tickets test_logons test_reads
        test_record_formats test_disk_space test_departures test_selects test_slices test_feed_steps)
    target_link_libraries(${name} PRIVATE eloq_scripted_replicas)
endforeach()
target_link_options(test_slices PRIVATE LINKER:--wrap=tasks_continue,--wrap=image_continue_tasks)
