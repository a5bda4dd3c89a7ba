/* Ctrl-C, which ends a command but not the program. Its state is that of the whole process. */
#ifndef CTL_QUERY_TEXT_INTERRUPT_H
#define CTL_QUERY_TEXT_INTERRUPT_H

#include <setjmp.h>
#include <stdbool.h>

/* Begins to catch SIGINT. Without this, the signal ends the program. */
void interrupt_install(void);
/* Returns true if Ctrl-C has been pressed since interrupt_clear. */
bool interrupt_is_pending(void);
/* Acts as Ctrl-C does, for one that the prompt has caught. */
void interrupt_raise(void);
/* Forgets Ctrl-C. */
void interrupt_clear(void);
/*
 * Makes the next Ctrl-C jump to `target`, which is borrowed until this is called with NULL. Only a
 * call of libeloq may be left in this way.
 */
void interrupt_set_jump(sigjmp_buf *target);

#endif
