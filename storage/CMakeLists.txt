file(GLOB sources CONFIGURE_DEPENDS volume/*.c image/*.c)
eloq_add_library(eloq_storage SOURCES ${sources} USES eloq_host PkgConfig::CRYPTO)
