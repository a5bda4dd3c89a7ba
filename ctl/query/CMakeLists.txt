# query3k reaches the cluster only through the shared libeloq, as any program does.
file(GLOB parts CONFIGURE_DEPENDS */*.c)
eloq_add_library(eloq_query SOURCES ${parts}
    USES eloq eloq_prompt eloq_admin eloq_compiler eloq_host ${UNISTRING_LIBRARY} m)
eloq_add_program(query3k SOURCES main.c USES eloq_query)
