#include "ctl/query/text/interrupt.h"

#include <signal.h>
#include <stddef.h>

/* A signal handler can reach nothing but globals. */
static volatile sig_atomic_t is_pending;
static sigjmp_buf *volatile jump_target;

static void interrupt_on_signal(int number)
{
    (void)number;
    is_pending = 1;
    sigjmp_buf *target = jump_target;
    if (target) {
        jump_target = NULL;
        siglongjmp(*target, 1);
    }
}

void interrupt_install(void)
{
    struct sigaction action = {.sa_handler = interrupt_on_signal, .sa_flags = SA_RESTART};
    sigaction(SIGINT, &action, NULL);
}

bool interrupt_is_pending(void)
{
    return is_pending;
}

void interrupt_raise(void)
{
    is_pending = 1;
}

void interrupt_clear(void)
{
    is_pending = 0;
}

void interrupt_set_jump(sigjmp_buf *target)
{
    jump_target = target;
}
