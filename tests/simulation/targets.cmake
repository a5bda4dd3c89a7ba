file(GLOB simulation CONFIGURE_DEPENDS simulation/*.c)
target_sources(test_simulation PRIVATE ${simulation})
