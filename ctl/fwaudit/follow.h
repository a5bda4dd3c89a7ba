/*
 * fwaudit --follow: prints committed changes as they happen.
 *
 * 1. It reads the log from an entry before which no change that is still wanted has its record.
 * 2. It prints a change only if that lies after its position, which then moves to the change.
 */
#ifndef CTL_FWAUDIT_FOLLOW_H
#define CTL_FWAUDIT_FOLLOW_H

#include "common/base/tool.h"
#include "ctl/fwaudit/report.h"

enum {
    FOLLOW_EXIT_POSITION_LOST = 3
};

/* Runs until something fails, or the reader of the output has gone. Returns the exit status. */
int follow_run(const struct tool *tool, const struct tool_options *options,
               const struct report_style *style);

#endif
