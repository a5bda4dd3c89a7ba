/* NOLINTNEXTLINE(clang-diagnostic-reserved-macro-identifier) */
#undef _FORTIFY_SOURCE /* its longjmp refuses to change stacks */
#include "tests/simulation/scheduler.h"

#include <errno.h>
#include <sys/mman.h>
#include <ucontext.h>

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#endif

enum {
    STACK_BYTES = 1024 * 1024,
    GUARD_BYTES = 64 * 1024,
    SWITCH_US = 2,
    STALL_MAX_US = 600 * 1000
};

struct fiber {
    struct process *process; /* NULL: the slot is free */
    void *(*run)(void *);
    void *argument;
    const void *subject;
    bool has_begun;
    bool has_ended;
    uint8_t *stack;
    size_t stack_bytes;
    jmp_buf context;
};

/* Fiber 0 is the real thread, which does the scheduling. */
static struct {
    struct fiber fibers[FIBERS_MAX];
    uint64_t wake_us[FIBERS_MAX];
    uint32_t limit; /* no fiber in use has this number, or a higher one */
    uint32_t current;
    uint64_t now_us;
    struct random random;
} scheduler;

bool scheduler_is_running(void)
{
    return scheduler.current != 0;
}

uint64_t scheduler_get_time(void)
{
    return scheduler.now_us;
}

struct process *scheduler_get_process(void)
{
    return scheduler.fibers[scheduler.current].process;
}

struct random *scheduler_get_random(void)
{
    return &scheduler.random;
}

uint64_t scheduler_draw_duration(uint64_t least, uint64_t most)
{
    uint32_t doublings = 0;
    while (least << (doublings + 1) < most) {
        doublings++;
    }
    uint64_t low = least << random_below(&scheduler.random, doublings + 1);
    return low + random_next(&scheduler.random) % (MIN(2 * low, most) - low + 1);
}

uint64_t host_read_clock(const struct host *host)
{
    return host->clock_offset_us + scheduler.now_us * host->clock_rate / 1000;
}

uint64_t host_convert_duration(const struct host *host, uint64_t duration_us)
{
    return duration_us * 1000 / host->clock_rate + 1;
}

/* ASan must be told which stack is in use. */
static void fiber_announce_switch(const struct fiber *to)
{
#ifdef __SANITIZE_ADDRESS__
    __sanitizer_start_switch_fiber(NULL, to->stack, to->stack_bytes);
#else
    (void)to;
#endif
}

static void fiber_confirm_switch(void)
{
#ifdef __SANITIZE_ADDRESS__
    const void *stack;
    size_t bytes;
    __sanitizer_finish_switch_fiber(NULL, &stack, &bytes);
    if (scheduler.current != 0) {
        scheduler.fibers[0].stack = (uint8_t *)stack;
        scheduler.fibers[0].stack_bytes = bytes;
    }
#endif
}

static void fiber_begin(void);

/* swapcontext would make a system call each time, and so double the cost of a seed. */
static void fiber_switch(uint32_t number)
{
    struct fiber *to = &scheduler.fibers[number];
    int saved_errno = errno;
    if (_setjmp(scheduler.fibers[scheduler.current].context) != 0) {
        fiber_confirm_switch();
        errno = saved_errno;
        return;
    }
    scheduler.current = number;
    fiber_announce_switch(to);
    if (to->has_begun) {
        _longjmp(to->context, 1);
    }
    static ucontext_t entry;
    to->has_begun = true;
    getcontext(&entry);
    entry.uc_stack = (stack_t){.ss_sp = to->stack, .ss_size = to->stack_bytes};
    makecontext(&entry, fiber_begin, 0);
    setcontext(&entry);
}

static void fiber_begin(void)
{
    fiber_confirm_switch();
    struct fiber *fiber = &scheduler.fibers[scheduler.current];
    fiber->run(fiber->argument);
    fiber->has_ended = true;
    fiber_wake_waiters(fiber);
    for (;;) {
        fiber_wait(NULL, NEVER);
    }
}

static void fiber_prepare_stack(struct fiber *fiber)
{
    if (!fiber->stack) {
        uint8_t *memory = mmap(NULL, GUARD_BYTES + STACK_BYTES, PROT_READ | PROT_WRITE,
                               MAP_PRIVATE | MAP_ANONYMOUS | MAP_STACK, -1, 0);
        CHECK(memory != MAP_FAILED && mprotect(memory, GUARD_BYTES, PROT_NONE) == 0);
        fiber->stack = memory + GUARD_BYTES;
        fiber->stack_bytes = STACK_BYTES;
    }
#ifdef __SANITIZE_ADDRESS__
    __asan_unpoison_memory_region(fiber->stack, fiber->stack_bytes);
#endif
}

uint32_t fiber_start(struct process *process, void *(*run)(void *), void *argument)
{
    uint32_t number = 1;
    while (scheduler.fibers[number].process) {
        number++;
        CHECK(number < FIBERS_MAX);
    }
    struct fiber *fiber = &scheduler.fibers[number];
    fiber_prepare_stack(fiber);
    fiber->process = process;
    fiber->run = run;
    fiber->argument = argument;
    fiber->subject = NULL;
    fiber->has_begun = fiber->has_ended = false;
    scheduler.wake_us[number] = scheduler.now_us + random_below(&scheduler.random, 100);
    scheduler.limit = MAX(scheduler.limit, number + 1);
    return number;
}

uint32_t fiber_get_number(void)
{
    return scheduler.current;
}

void fiber_move(struct process *process)
{
    scheduler.fibers[scheduler.current].process = process;
    fiber_wait(NULL, scheduler.now_us);
}

static void fiber_free(uint32_t number)
{
    scheduler.fibers[number].process = NULL;
    scheduler.fibers[number].subject = NULL;
    scheduler.wake_us[number] = NEVER;
}

void fiber_join(uint32_t number)
{
    while (!scheduler.fibers[number].has_ended) {
        fiber_wait(&scheduler.fibers[number], NEVER);
    }
    fiber_free(number);
}

void fiber_wait(const void *subject, uint64_t until_us)
{
    struct fiber *fiber = &scheduler.fibers[scheduler.current];
    fiber->subject = subject;
    scheduler.wake_us[scheduler.current] = until_us;
    fiber_switch(0);
    fiber->subject = NULL;
}

void fiber_sleep(uint64_t duration_us)
{
    uint64_t until_us = scheduler.now_us + duration_us;
    do {
        fiber_wait(NULL, until_us);
    } while (scheduler.now_us < until_us);
}

void fiber_risk_stall(void)
{
    uint32_t odds = scheduler_get_process()->stall_odds;
    if (odds != 0 && random_below(&scheduler.random, odds) == 0) {
        bool is_long = random_below(&scheduler.random, 64) == 0;
        fiber_sleep(scheduler_draw_duration(10, is_long ? STALL_MAX_US : 4 * MS));
    }
}

void fiber_wake_at(fiber_set fibers, uint64_t time_us)
{
    for (; fibers != 0; fibers &= fibers - 1) {
        uint64_t low = (uint64_t)fibers;
        int number =
            low != 0 ? __builtin_ctzll(low) : 64 + __builtin_ctzll((uint64_t)(fibers >> 64));
        if (scheduler.fibers[number].process) {
            scheduler.wake_us[number] = MIN(scheduler.wake_us[number], time_us);
        }
    }
}

void fiber_wake_waiters(const void *subject)
{
    for (uint32_t number = 1; number < scheduler.limit; number++) {
        if (scheduler.fibers[number].subject == subject) {
            fiber_wake_at((fiber_set)1 << number,
                          scheduler.now_us + random_below(&scheduler.random, 30));
        }
    }
}

void fiber_end_all(const struct process *process)
{
    CHECK(process != scheduler_get_process());
    for (uint32_t number = 1; number < scheduler.limit; number++) {
        if (scheduler.fibers[number].process == process) {
            fiber_free(number);
        }
    }
}

static uint32_t scheduler_find_next(void)
{
    for (;;) {
        uint32_t next = 1;
        for (uint32_t number = 2; number < scheduler.limit; number++) {
            next = scheduler.wake_us[number] < scheduler.wake_us[next] ? number : next;
        }
        CHECK(scheduler.wake_us[next] != NEVER);
        uint64_t thaw_us = scheduler.fibers[next].process->frozen_until_us;
        if (thaw_us <= MAX(scheduler.wake_us[next], scheduler.now_us)) {
            return next;
        }
        scheduler.wake_us[next] = thaw_us + random_below(&scheduler.random, 100);
    }
}

void scheduler_run(uint64_t seed, struct process *process, void *(*main)(void *), void *argument)
{
    scheduler.random = (struct random){seed};
    scheduler.fibers[0].has_begun = true;
    uint32_t first = fiber_start(process, main, argument);
    while (!scheduler.fibers[first].has_ended) {
        uint32_t next = scheduler_find_next();
        scheduler.now_us = MAX(scheduler.now_us + SWITCH_US, scheduler.wake_us[next]);
        programs_switch_library(scheduler.fibers[next].process);
        fiber_switch(next);
    }
}
