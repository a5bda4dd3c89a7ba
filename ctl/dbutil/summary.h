/* Says in words what a script's statements do, for -v and -n. */
#ifndef CTL_DBUTIL_SUMMARY_H
#define CTL_DBUTIL_SUMMARY_H

#include "access.pb-c.h"

/* Prints one line about the statement on standard output, unless it changes nothing. */
void summary_print_statement(const Access__Statement *statement);

#endif
