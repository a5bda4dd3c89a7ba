/* Feeds a script to the parsers of query3k, and runs what they accept on rows of arbitrary bytes.
 */
#ifndef TESTS_QUERY_QUERY_TARGET_H
#define TESTS_QUERY_QUERY_TARGET_H

#include "common/base/bytes.h"

/* Returns how many commands were accepted. It needs no server, and touches no file. */
int query_target_run(struct bytes input);

#endif
