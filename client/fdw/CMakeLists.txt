# The extension has no install rule, which keeps it out of the package; see deploy/install-fdw.
find_path(POSTGRES_HEADERS postgres.h PATHS /usr/include/postgresql/15/server NO_DEFAULT_PATH)
if(NOT POSTGRES_HEADERS)
    message(FATAL_ERROR "postgresql-server-dev-15 is missing. deploy/install-fdw installs what is needed.")
endif()

file(GLOB sources CONFIGURE_DEPENDS *.c)
add_library(eloq_fdw MODULE ${sources})
set_target_properties(eloq_fdw PROPERTIES PREFIX "" LINK_DEPENDS ${CMAKE_CURRENT_SOURCE_DIR}/eloq_fdw.map)
target_include_directories(eloq_fdw SYSTEM PRIVATE ${POSTGRES_HEADERS})
# PostgreSQL's headers are written for these two.
target_compile_options(eloq_fdw PRIVATE -fno-strict-aliasing -fwrapv -fno-semantic-interposition)
target_link_libraries(eloq_fdw PRIVATE eloq_common)
# A backend has one namespace for all modules, and so must not see our own names.
target_link_options(eloq_fdw PRIVATE -Wl,--version-script=${CMAKE_CURRENT_SOURCE_DIR}/eloq_fdw.map)
eloq_check_types(eloq_fdw)
add_dependencies(eloq_products eloq_fdw)
