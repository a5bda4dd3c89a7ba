/*
 * The simulator replaces functions at link time, so the product needs no switch. targets.cmake
 * finds each use of this macro at the start of a line, and has the linker wrap that symbol.
 */
#ifndef TESTS_SIMULATION_SUBSTITUTE_H
#define TESTS_SIMULATION_SUBSTITUTE_H

/* Begins the definition of substitute_NAME, which may call real_NAME. */
#define SUBSTITUTE(type, name, ...)                                                                \
    type real_##name(__VA_ARGS__) __asm__("__real_" #name);                                        \
    type substitute_##name(__VA_ARGS__) __asm__("__wrap_" #name);                                  \
    type substitute_##name(__VA_ARGS__)

#define UNUSED __attribute__((unused))

#endif
