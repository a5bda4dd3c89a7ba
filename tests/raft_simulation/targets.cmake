file(GLOB raft_simulation CONFIGURE_DEPENDS raft_simulation/*.c)
target_sources(test_raft_simulation PRIVATE ${raft_simulation})
